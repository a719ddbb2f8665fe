apiVersion: 1
datasources:
  - name: Rangewatch
    uid: rangewatch
    type: postgres
    url: postgres:5432
    user: grafana
    jsonData: {database: rangewatch, sslmode: disable, postgresVersion: 1500}
    secureJsonData:
      password: $GRAFANA_PASSWORD

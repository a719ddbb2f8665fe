-- A role that can read the stable views and nothing else. Takes psql variables role and password.
\set ON_ERROR_STOP on
SELECT format('CREATE ROLE %I', :'role')
WHERE NOT EXISTS (SELECT FROM pg_roles WHERE rolname = :'role') \gexec
ALTER ROLE :"role" LOGIN PASSWORD :'password';
GRANT SELECT ON bars_v1, signals_v1, alerts_v1, portfolios_v1, warnings_v1, today_v1 TO :"role";

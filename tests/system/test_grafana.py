import json
import re
import subprocess
import uuid

import psycopg
import pytest

from tests.support.market import bars, with_slide
from tests.support.postgres import find_program
from tests.support.world import ROOT, World

GRAFANA = ROOT / "deploy/grafana"
MACROS = {
    r"\$__timeFilter\(([\w.]+)\)": r"\1 BETWEEN '2025-01-01T00:00:00Z' AND '2026-01-01T00:00:00Z'",
    r"\$__unixEpochFilter\((\w+)\)": r"\1 >= 1735689600 AND \1 <= 1767225600",
    r"\$\{symbol:sqlstring\}": "'AAA'",
    r"\$\{portfolio:sqlstring\}": "'Core'",
}


def test_every_query_gives_rows_to_a_role_that_can_only_read_the_views(postgres_url, tmp_path):
    if not find_program("psql"):
        pytest.skip("needs psql")
    with World(tmp_path, postgres_url) as world:
        world.set_time("2025-11-14 23:00")
        world.watch()
        world.load(with_slide(bars("2025-10-01", "2025-11-14"), "2025-11-14"))
        world.run("portfolio", "set", "Core", "AAA=100", "--since", "2025-11-03")
    dashboard = json.loads((GRAFANA / "dashboards/rangewatch.json").read_text())
    queries = [target["rawSql"] for panel in dashboard["panels"] for target in panel["targets"]]
    queries += [variable["query"] for variable in dashboard["templating"]["list"]]
    role = f"reader_{uuid.uuid4().hex[:8]}"
    variables = ["-v", f"role={role}", "-v", f"password={uuid.uuid4()}"]
    subprocess.run(
        [find_program("psql"), *variables, "-f", GRAFANA / "reader.sql", postgres_url], check=True
    )
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        try:
            connection.execute(f"SET ROLE {role}")
            for query in queries:
                for macro, expansion in MACROS.items():
                    query = re.sub(macro, expansion, query)
                assert connection.execute(query).fetchall(), query
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                connection.execute("SELECT * FROM api_keys")
        finally:
            connection.execute(f"RESET ROLE; DROP OWNED BY {role}; DROP ROLE {role}")


def test_each_field_config_has_the_fields_that_grafanas_schema_requires():
    panels = json.loads((GRAFANA / "dashboards/rangewatch.json").read_text())["panels"]
    configs = [set(panel["fieldConfig"]) for panel in panels if "fieldConfig" in panel]
    assert configs and all(config == {"defaults", "overrides"} for config in configs)

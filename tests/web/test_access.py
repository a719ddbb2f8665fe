import pytest

NEW = {"symbol": "AAA", "provider": "none"}
URL = "/api/v1/instruments"


def bearer(key):
    return {"authorization": f"Bearer {key}"}


def test_keys_have_scopes_are_hashed_and_can_be_revoked(world):
    client = world.serve()
    read = world.run("keys", "create", "desk").strip()
    write = world.run("keys", "create", "loader", "--scope", "write").strip()
    assert read not in str(world.sql("SELECT * FROM api_keys")) + world.run("keys", "list")
    assert client.post(URL, json=NEW, headers=bearer(read)).status_code == 403
    assert client.post(URL, json=NEW, headers=bearer(write)).status_code == 201
    assert client.get(URL, headers={"x-api-key": read}).status_code == 200
    for name in ("desk", "loader"):
        world.run("keys", "revoke", name)
    assert [client.get(URL, headers=h).status_code for h in ({}, bearer(read))] == [401, 401]
    world.run("keys", "clear")
    assert client.get(URL).status_code == 200


def test_only_the_probes_and_the_docs_are_open(lite):
    client = lite.serve(always_needs_key=True)
    answers = {
        (path, client.request(method, path.replace("{", "").replace("}", "")).status_code)
        for path, methods in client.get("/openapi.json").json()["paths"].items()
        for method in methods
    }
    assert {answer for answer in answers if answer[1] != 401} == {
        ("/healthz", 200),
        ("/readyz", 200),
    }
    for page in ("/", "/alerts", "/alerts/1", "/instruments/A", "/runs", "/data", "/market"):
        assert client.get(page).headers["location"].startswith("/login")


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "https://other.example"},
        {"origin": "http://127.0.0.1:1"},
        {"origin": "null"},
        {"sec-fetch-site": "cross-site"},
        {"host": "other.example", "origin": "http://other.example"},
    ],
)
def test_another_origin_cannot_write(lite, headers):
    assert lite.serve().post(URL, json=NEW, headers=headers).status_code == 403
    assert lite.sql("SELECT * FROM instruments") == []


def test_listed_origins_and_hosts_can(lite):
    lite.configure(cors_origins="https://desk.example", allowed_hosts="watch.example")
    client = lite.serve()
    response = client.post(URL, json=NEW, headers={"origin": "https://desk.example"})
    assert response.status_code == 201
    assert response.headers["access-control-allow-origin"] == "https://desk.example"
    assert client.get(URL, headers={"host": "watch.example:8000"}).status_code == 200
    assert client.get(URL, headers={"host": "other.example"}).status_code == 403


def test_the_cookie_writes_only_from_our_own_pages(lite):
    key = lite.run("keys", "create", "desk", "--scope", "write").strip()
    client = lite.serve()
    assert client.post("/login", data={"key": "wrong"}).status_code == 403
    assert client.post("/login?next=//other.example", data={"key": key}).headers["location"] == "/"
    assert client.post(URL, json=NEW, headers={"origin": "http://127.0.0.1:1"}).status_code == 403
    assert client.post(URL, json=NEW, headers={"origin": str(client.base_url)}).status_code == 201


def test_bodies_are_limited(lite):
    lite.configure(max_upload_bytes=1000)
    lite.watch()
    client = lite.serve()
    assert client.post(f"{URL}/AAA/bars", content=b"x" * 1001).status_code == 413
    assert client.post(f"{URL}/AAA/bars", content=iter([b"x" * 600] * 2)).status_code == 413
    assert client.patch("/api/v1/alerts/1", json={"comment": "x" * 70_000}).status_code == 413


@pytest.mark.parametrize("body", [b"{not json", b"x" * 70_000], ids=["malformed", "large"])
def test_the_key_is_checked_before_the_body_is_read(lite, body):
    read_key = lite.run("keys", "create", "desk").strip()
    client, as_json = lite.serve(), {"content-type": "application/json"}
    assert client.post(URL, content=body, headers=as_json).status_code == 401
    assert client.post(URL, content=body, headers=as_json | bearer(read_key)).status_code == 403


def test_only_the_upload_route_takes_a_large_body(lite):
    lite.watch("BARS")
    response = lite.serve().patch(f"{URL}/bars", json={"provider": "x" * 70_000})
    assert response.status_code == 413

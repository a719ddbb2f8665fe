"""Signs users in to the dashboard with an API key, kept in a cookie that scripts cannot read."""

import re
from urllib.parse import parse_qs

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse

from app.access.keys import find_key
from app.web.guards import KEY_COOKIE, check_origin
from app.web.pages.rendering import render
from app.web.state import Ctx

router = APIRouter()
_LOCAL_PATH = re.compile(r"/(?![/\\])[!-~]*")
_COOKIE_SECONDS = 30 * 86_400


@router.get("/login")
def login_page(request: Request, next: str = "/") -> Response:
    return render(request, "login.html", next=next, refused=False)


@router.post("/login")
async def sign_in(request: Request, context: Ctx, next: str = "/") -> Response:
    """Check the submitted API key, store it in a cookie, and redirect to the page `next`.

    A `next` that is not a path on this server is replaced by "/".
    """
    check_origin(request, context.settings)
    form = parse_qs((await request.body()).decode(errors="replace"))
    key = form.get("key", [""])[0].strip()

    def is_valid() -> bool:
        with context.database.read() as connection:
            return find_key(connection, key) is not None

    if not await run_in_threadpool(is_valid):
        return render(request, "login.html", status_code=403, next=next, refused=True)
    response = RedirectResponse(next if _LOCAL_PATH.fullmatch(next) else "/", 303)
    secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    response.set_cookie(
        KEY_COOKIE, key, _COOKIE_SECONDS, httponly=True, samesite="lax", secure=secure
    )
    return response


@router.post("/logout")
def sign_out(request: Request, context: Ctx) -> Response:
    check_origin(request, context.settings)
    response = RedirectResponse("/login", 303)
    response.delete_cookie(KEY_COOKIE)
    return response

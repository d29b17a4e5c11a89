"""Refuses requests that do not come from the page itself, or that are too large."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_UPLOAD_BYTES = 100 * 2**20
MOST_FORM_BYTES = 2**20
UPLOADS = "/api/uploads"
_HEADERS = {
    # The charts are inline SVG, which carries its own styles.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """Checking Host stops a site that points its own name at this machine, and checking Origin stops its scripts."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self._app = app
        names = ("127.0.0.1", "localhost")
        self._hosts = {f"{name}:{port}" for name in names} | set(names if port == 80 else ())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(scope) if scope["type"] == "http" else None
        app = JSONResponse({"error": refusal[1]}, refusal[0]) if refusal else self._app
        await app(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        if host not in self._hosts:
            return 403, "The page answers only to 127.0.0.1 and localhost."
        from_elsewhere = headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and scope["path"] != "/"
        if from_elsewhere or headers.get("origin", f"http://{host}") != f"http://{host}":
            return 403, "The page takes no requests from other sites."
        if "transfer-encoding" in headers:
            return 411, "A request must state its length."
        most = MOST_UPLOAD_BYTES if scope["path"] == UPLOADS else MOST_FORM_BYTES
        if int(headers.get("content-length", 0)) > most:
            return 413, f"This is past the page's limit of {most // 2**20} MiB."
        return None

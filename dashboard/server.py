"""The web server, with its settings and theme. These override any Streamlit config file."""

import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from threading import Thread
from typing import Any

import streamlit as st
from starlette.middleware import Middleware

from dashboard import palette, session
from dashboard.access import Access
from dashboard.gate import Gate

FIXED = {
    "browser.gatherUsageStats": False,
    # A table's own export would not guard against formulas.
    "client.disableDataExport": True,
    "client.showErrorDetails": "none",
    "client.showErrorLinks": False,
    "client.toolbarMode": "minimal",
    "global.developmentMode": False,
    "global.disableWidgetStateDuplicationWarning": True,
    # The welcome message looks up this machine's public address on the internet.
    "logger.hideWelcomeMessage": True,
    "runner.magicEnabled": False,
    "server.enableAgentApi": False,
    "server.enableCORS": True,
    "server.enableStaticServing": False,
    "server.enableXsrfProtection": True,
    "server.fileWatcherType": "none",
    "server.showEmailPrompt": False,
    "theme.base": "light",
    "theme.baseFontSize": 15,
    "theme.baseRadius": "6px",
    "theme.borderColor": palette.LINE,
    "theme.headingFontSizes": ["1.6rem", "1.25rem", "1.05rem"],
    "theme.linkColor": palette.ACCENT,
    "theme.metricValueFontSize": "1.6rem",
    "theme.primaryColor": palette.ACCENT,
    "theme.secondaryBackgroundColor": palette.WASH,
    "theme.textColor": palette.INK,
}


def options(access: Access) -> dict[str, Any]:
    headers = {access.header: "name"} if access.sign_in == "proxy" else {}
    return FIXED | {
        "secrets.files": [access.secrets],
        "server.address": access.host,
        "server.headless": not access.browser,
        "server.port": access.port,
        "server.trustedUserHeaders": json.dumps(headers),
    }


@asynccontextmanager
async def _lifespan(_: st.App) -> AsyncIterator[None]:
    Thread(target=session.warm_up, daemon=True).start()
    yield
    st.cache_resource.clear()  # closes the workspace


def main() -> None:
    access = Access.given()
    host = f"[{access.host}]" if ":" in access.host else access.host
    print(f"The dashboard is at http://{host}:{access.port}", flush=True)
    app = st.App(
        Path(__file__).with_name("app.py"),
        middleware=[Middleware(Gate, access)],
        lifespan=_lifespan,
    )
    app.run(config=options(access))


if __name__ == "__main__":
    main()

import pytest
import streamlit as st

from benchmarks.dashboard import Session


class Visit(Session):
    @property
    def words(self):
        """All that the page says through `dashboard.ui.text`."""
        return "\n".join(each.value for each in self.html if "<style>" not in each.value)


@pytest.fixture
def visit(monkeypatch):
    """Opens a page of a workspace, as a browser would by its URL."""

    st.config.set_option("server.address", "127.0.0.1")

    def visit(workspace, page, **parameters):
        monkeypatch.setenv("TIPOFF_WORKSPACE", str(workspace.path))
        app = Visit(page)
        app.query_params.update(parameters)
        app.run()
        assert not app.exception
        assert "could not be shown" not in app.words
        return app

    yield visit
    st.cache_resource.clear()

"""The Thrift definition."""

from importlib import resources

DEFAULT_PORT = 9090


def text() -> str:
    """Its source."""
    return (resources.files(__package__) / "closecall.thrift").read_text("utf-8")

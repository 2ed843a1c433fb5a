from tests.network import namespaces, port  # noqa: F401

from tests.support.database import connection  # noqa: F401

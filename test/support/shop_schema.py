"""A schema of its own on a shared database server, and the dataset bronze/shop that reads it."""

from uuid import uuid4


class ShopSchema:
    def __init__(self, project, server):
        self.project, self.server = project, server
        self.is_postgres = "postgresql" in server.url
        self.schema = f"s{uuid4().hex[:8]}"
        self.use = f"SET search_path = {self.schema};" if self.is_postgres else f"USE {self.schema};"
        server.run(f"CREATE SCHEMA {self.schema};")
        if not self.is_postgres:
            server.run(f"GRANT SELECT ON {self.schema}.* TO lake@'127.0.0.1';")

    def sql(self, sql):
        return self.server.run(self.use + sql)

    def configure(self, *tables, database=None, **config):
        login = {"url": self.server.url, "user": "lake", "password_secret": "shop/password"}
        names = {name: f"{self.schema}.{name}" for name in tables}
        self.project.add("bronze/shop", database=login | {"tables": names} | (database or {}), **config)

"""The SQLite state: `writer` for the service, `reader` for everyone, `database` to migrate."""

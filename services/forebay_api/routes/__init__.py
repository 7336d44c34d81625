"""The API. The `router` of each module here is served under /api/v1; `access.rights` says how it states its roles."""

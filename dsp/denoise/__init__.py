"""Denoisers for display and measurement. They keep whatever looks consistent, so none may decide."""

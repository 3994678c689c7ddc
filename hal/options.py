"""The `?key=value` options of a source of real equipment."""

from collections.abc import Mapping

from hal.errors import SourceError


class RouteOptions:
    """Typed access to the options. Unknown keys are refused at once."""

    def __init__(self, kind: str, target: str, given: Mapping[str, str], known: tuple[str, ...]) -> None:
        self._kind, self._given = kind, given
        query = "&".join(f"{key}={value}" for key, value in given.items())
        self.source = f"{kind}:{target}" + (f"?{query}" if query else "")
        for key in given:
            if key not in known:
                raise SourceError(f"{kind}: has no option {key!r}; it takes {', '.join(known)}")

    def text(self, key: str) -> str | None:
        return self._given.get(key)

    def integer(self, key: str, default: int) -> int:
        try:
            return int(self._given.get(key, default))
        except ValueError:
            raise self._refusal(key, "a whole number") from None

    def number(self, key: str, low: float, high: float, default: float | None = None) -> float:
        """With no default the option is required."""
        value = self._given.get(key, default)
        if value is None:
            raise SourceError(f"{self._kind}: needs the option {key}, which is never guessed")
        try:
            if low <= float(value) <= high:
                return float(value)
        except ValueError:
            pass
        raise self._refusal(key, f"a number from {low:g} to {high:g}")

    def switch(self, key: str, default: bool) -> bool:
        value = self._given.get(key, "on" if default else "off").lower()
        if value not in ("on", "off"):
            raise self._refusal(key, "on or off")
        return value == "on"

    def _refusal(self, key: str, wanted: str) -> SourceError:
        return SourceError(f"{self._kind}: option {key} = {self._given[key]!r} must be {wanted}")

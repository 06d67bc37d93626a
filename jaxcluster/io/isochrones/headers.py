"""What the comments above isochrones say: of dust, of the photometric system, and of how the models were computed."""

import re
from collections.abc import Iterable
from pathlib import Path

from jaxcluster.io.isochrones.table import NUMBER, IsochroneRows, number

_DUST = re.compile(rf"(?i)\b(A_?V|E\(B-V\))(?:\s*,\s*R_?V)?\s*[=:]\s*({NUMBER})")
_SYSTEM = re.compile(r"(?i)photometric system\W*(.*)")
_OF_MODELS = {
    "version of MIST": r"MIST version number\s*=\s*([\d.]+)",
    "rotation": rf"(?:v/vcrit.*\n+#(?:[ \t]*{NUMBER}\s){{4}}|omega_?i\w*\s*=)[ \t]*({NUMBER})",
    "stellar tracks": r"isochrones based on\s+(.*)",
    "mass loss": rf"Reimers.*eta\s*=\s*({NUMBER})",
}
_OF_MAGNITUDES = {
    "bolometric corrections": r"Using (\S+) version of bolometric corrections",
    "dust around oxygen-rich stars": r"O-rich circumstellar\s+(.*)",
    "dust around carbon stars": r"C-rich circumstellar\s+(.*)",
}


def refuse_dust(path: Path | str, header: str) -> None:
    """Raise if the header says that the magnitudes include extinction."""
    for name, value in _DUST.findall(header):
        if number(value):
            quantity = "A_V" if name[0] in "Aa" else "E(B-V)"
            raise ValueError(
                f"{path} includes an extinction of {quantity} = {number(value):g}. "
                "Download the isochrones without dust."
            )


def photometric_system(header: str) -> str:
    """The header's description of it, or ""."""
    return " ".join(_SYSTEM.findall(header)).strip()


def settings_in(header: str) -> dict[str, str]:
    """The settings that the header states."""
    settings = {}
    for name, pattern in (_OF_MODELS | _OF_MAGNITUDES).items():
        if found := re.search(pattern, header, re.IGNORECASE):
            text = " ".join(found[1].strip(",;\t ").split())
            settings[name] = f"{number(text):g}" if re.fullmatch(NUMBER, text) else text
    return settings


def require_same_settings(tables: Iterable[IsochroneRows], *, of_magnitudes: bool) -> None:
    """Raise if two files differ in a setting that both state. Those of their magnitudes count only if asked."""
    first_with: dict[str, IsochroneRows] = {}
    for table in tables:
        for name, value in table.settings.items():
            first = first_with.setdefault(name, table)
            if value.lower() != first.settings[name].lower() and (of_magnitudes or name not in _OF_MAGNITUDES):
                raise ValueError(
                    f"The isochrones differ in their {name}: {first.settings[name]} in {first.path}, and {value} in "
                    f"{table.path}. Read one set of models at a time."
                )

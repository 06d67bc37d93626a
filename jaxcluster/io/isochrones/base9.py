"""BASE-9's .model files, which hold magnitudes but no surface properties."""

import re
from pathlib import Path

from jaxcluster.bands import meanings
from jaxcluster.io.base9_bands import band_name
from jaxcluster.io.isochrones.table import IsochroneRows, blocks, find, number

SIGNATURE = re.compile(r"^\s*%f\s", re.IGNORECASE | re.MULTILINE)
# The A_X / A_V that BASE-9 has used with these files since June 2022, from its Filters.cpp.
_RATIO_TABLE = """
    U 1.55814  B 1.32616  V 1.00096  R 0.80815  I 0.59893  J 0.28688  H 0.18103  K 0.11265  Ks 0.114  Kp 0.114
    u 1.57465  g 1.22651  r 0.86639  i 0.68311  z 0.48245
    F435W 1.33879  F475W 1.21179  F555W 1.03065  F606W 0.90328  F625W 0.84550  F775W 0.65239  F814W 0.59696
    UVf275w 2.094  UVf336w 1.665  UVf438w 1.343
    WFC218W 3.08782  WFC225W 2.62940  WFC275W 2.02499  WFC336W 1.67536  WFC390W 1.44380  WFC438W 1.34148
    WFC475W 1.20367  WFC555W 1.04089  WFC606W 0.90941  WFC625W 0.85528  WFC775W 0.65905  WFC814W 0.59845
    WFC105W 0.36866  WFC110W 0.31708  WFC125W 0.28148  WFC140W 0.23585  WFC160W 0.20177
    G 0.83627  G_BP 1.08337  G_RP 0.63439
    g_ps 1.17994  r_ps 0.86190  i_ps 0.67648  z_ps 0.51296  y_ps 0.42905  w_ps 0.83639
    J_2M 0.28665  H_2M 0.18082  Ks_2M 0.11675
    UK_Z 0.49569  UK_Y 0.38408  UK_J 0.28170  UK_H 0.18251  UK_K 0.11281
    IRAC3p6 0.05228  IRAC4p5 0.03574  IRAC5p8 0.02459  IRAC8p0 0.01433  MIPS24 0.00245  MIPS70 0.00041  MIPS160 0.00012
    W1 0.05688  W2 0.03427  W3 0.00707  W4 0.00274
    JW070W 0.74534  JW090W 0.47505  JW115W 0.31943  JW150W 0.20942  JW200W 0.13306  JW277W 0.07836  JW356W 0.05191
    JW444W 0.03698  JW150W2 0.17131  JW322W2 0.06007
"""
_RATIOS = {name: float(ratio) for name, ratio in re.findall(r"(\S+) (\S+)", _RATIO_TABLE)}
# Its models of 2020 were in DR2's passbands, with one BP for bright stars and one for faint, and with these ratios.
_DR2_RATIOS = {"G": 0.86105, "G_BP": 1.07185, "G_BPbr": 1.06181, "G_BPft": 1.07185, "G_RP": 0.65069}


def read(path: Path, lines: list[str]) -> list[IsochroneRows]:
    tables = []
    for index, (header, parse) in enumerate(blocks(path, lines)):
        if index == 0:
            names = find(r"^%f\s+(.*)", header, path, "the bands")[1].split()
            is_dr2 = "G_BPft" in names or bool(re.search(r"(?i)\bDR2\b", header))
            bands = _bands(names, is_dr2)
            ratios = _ratios(names) | (_DR2_RATIOS if is_dr2 else {})
        if index == 0 or "%s" in header.lower():
            pattern = r"^%s\s+\[Fe/H\]=\s*{n}\s+\[alpha/Fe\]=\s*{n}.*\sY=\s*{n}"
            feh, alpha, helium = map(number, find(pattern, header, path, "the composition").groups())
        log_age = number(find(r"^%a\s+logAge=\s*{n}", header, path, "an age")[1])
        points, *values = parse(2 + len(names)).T
        columns = dict(zip(["mass", *names], values, strict=True))
        tables.append(IsochroneRows(path, log_age, feh, alpha, helium, points, columns, bands=bands, ratios=ratios))
    return tables


def _bands(names: list[str], is_dr2: bool) -> dict[str, str]:
    """The band of each column whose name is BASE-9's own. Others, such as V, mean what they do anywhere."""
    bands = {name: band_name(name) for name in names if band_name(name) != name}
    return {name: band.replace("_EDR3", "_DR2Rev") if is_dr2 else band for name, band in bands.items()}


def _ratios(names: list[str]) -> dict[str, float]:
    """By column. One that BASE-9 would spell otherwise, such as WFC3_F275W, gets the newest ratio of its band."""
    by_band = {band: ratio for name, ratio in _RATIOS.items() for band in meanings(band_name(name))}
    by_spelling = {name.lower(): ratio for name, ratio in _RATIOS.items() if len(name) > 1}
    ratios = {}
    for name in names:
        band = next(iter(meanings(band_name(name))), "")
        if ratio := _RATIOS.get(name) or by_spelling.get(name.lower()) or by_band.get(band):
            ratios[name] = ratio
    return ratios

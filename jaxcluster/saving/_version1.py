"""The migration from format version 1, whose objects named their Python classes and whose files had no inputs.

These are the names that the classes had then, so this file never changes. What version 1 left to constants in the
code is supplied by `added` in the table of saved classes.
"""

import h5py

TAGS = {
    "jaxcluster._resolved.blocks.Blocks": "resolved.stars",
    "jaxcluster._resolved.selection.Table": "resolved.selection",
    "jaxcluster.brightest.likelihood.Likelihood": "brightest",
    "jaxcluster.completeness.Function": "completeness.function",
    "jaxcluster.completeness.HardCut": "completeness.hard_cut",
    "jaxcluster.completeness.Ramp": "completeness.ramp",
    "jaxcluster.completeness.Sigmoid": "completeness.sigmoid",
    "jaxcluster.completeness.Table": "completeness.table",
    "jaxcluster.demographics.blocks.Blocks": "demographics.kernel_sums",
    "jaxcluster.demographics.field.Field": "demographics.field",
    "jaxcluster.demographics.fitted.Axis": "demographics.magnitude_axis",
    "jaxcluster.demographics.likelihood.Likelihood": "demographics",
    "jaxcluster.demographics.prepared.Clusters": "demographics.clusters",
    "jaxcluster.demographics.prepared.Exact": "demographics.visible_library",
    "jaxcluster.demographics.prepared.Prepared": "demographics.prepared",
    "jaxcluster.demographics.splines.Axis": "demographics.spline_axis",
    "jaxcluster.demographics.tiles.Group": "demographics.groups",
    "jaxcluster.demographics.tiles.Tiles": "demographics.tiles",
    "jaxcluster.imf.effects.Ageing": "imf.ageing",
    "jaxcluster.imf.effects.Binaries": "imf.binaries",
    "jaxcluster.imf.effects.Completeness": "imf.completeness",
    "jaxcluster.imf.effects.LognormalErrors": "imf.lognormal_errors",
    "jaxcluster.imf.effects.Ramp": "imf.ramp",
    "jaxcluster.imf.likelihood.Likelihood": "imf",
    "jaxcluster.photometry.Photometry": "photometry",
    "jaxcluster.populations.likelihood.Likelihood": "populations",
    "jaxcluster.sfh.likelihood.Likelihood": "sfh",
    "jaxcluster.sfh.table.Table": "sfh.partial_cmds",
    "jaxcluster.stellar.corrections.Corrections": "grid.corrections",
    "jaxcluster.stellar.grid.IsochroneGrid": "grid",
}


def tag_of(group: h5py.Group) -> str:
    """The tag of the class that an object names."""
    name = group.attrs["type"]
    if name not in TAGS:
        raise ValueError(f"{group.file.filename} holds a {name} that jaxcluster doesn't know.")
    return TAGS[name]

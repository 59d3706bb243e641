"""Reports on families and distributions, with no data."""

from aptjax.families.catalogue import entries
from aptjax.families.distribution import Distribution
from aptjax.properties.summary import summary_rows
from aptjax.report.document import Document, Table

_KINDS = {
    "named": ("Named families", "Any generator stacks on any family: alpha_power(Lomax)."),
    "baseline": ("Baselines", "G is the cdf, and S = 1 - G."),
    "generator": ("Generators", "F is the new cdf; G is that of the family inside, and S = 1 - G."),
}


def list_families() -> Document:
    import pandas as pd

    rows = [entry._replace(parameters=", ".join(entry.parameters)) for entry in entries()]
    whole = pd.DataFrame(rows).set_index("name")
    tables = [
        Table(whole[whole["kind"] == kind].drop(columns="kind"), title, [note], key=kind)
        for kind, (title, note) in _KINDS.items()
    ]
    return Document(parts=tables, flat=Table(whole))


def describe_distribution(dist: Distribution) -> Document:
    import pandas as pd

    values = dict(summary_rows(dist))
    frame = pd.Series(values, name="value").rename_axis("property").to_frame()
    return Document(repr(dist), [Table(frame, key="properties")])

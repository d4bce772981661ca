"""Reads a table for one of the three drivers."""

from scadagw.site.importers.draft import Draft, Remark
from scadagw.site.importers.elipse.dnpslave import DnpSlave
from scadagw.site.importers.elipse.easy import Easy
from scadagw.site.importers.elipse.mprot import MProt
from scadagw.site.importers.elipse.table import read_table
from scadagw.site.importers.elipse.translator import Options, Translator

# By Elipse's name for the driver, and by our type.
TRANSLATORS: dict[str, type[Translator]] = {
    "dnpslave": DnpSlave,
    "dnp3-outstation": DnpSlave,
    "mprot": MProt,
    "s7": MProt,
    "easy": Easy,
}


def import_elipse(draft: Draft, translator: type[Translator], options: Options) -> None:
    """Raises SiteError if the file is beyond reading."""
    header, tags = read_table(draft, options.code_page)
    if translator is not DnpSlave and not any(tag.record.text("AllowWrite") for tag in tags):
        draft.note(header, Remark.ASSUMED, "with no AllowWrite, every tag is read-only")
    translator(draft, header, options).translate(tags)

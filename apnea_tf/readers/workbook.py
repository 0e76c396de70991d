"""Excel workbooks. Each sheet is read as the text that saving it would give."""

import warnings
import zipfile
from dataclasses import replace

from apnea_tf.errors import InputError
from apnea_tf.readers import limits
from apnea_tf.readers.options import Options
from apnea_tf.readers.source import Source
from apnea_tf.readers.table.reader import read_tables
from apnea_tf.readers.text.reader import tables_of_cells
from apnea_tf.recording import Recording

_MAX_BYTES = 150_000_000  # A full sheet of three columns unpacks to about this.


def is_workbook(source: Source) -> bool:
    """Whether a ZIP archive is an .xlsx file."""
    with source.open() as file, zipfile.ZipFile(file) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return False
        size = sum(entry.file_size for entry in archive.infolist())
    limits.check_bytes(size, _MAX_BYTES, "a workbook, unpacked")
    return True


def read_workbook(source: Source, options: Options) -> Recording:
    """The recording on one of the sheets."""
    import openpyxl

    tables = []
    try:
        with source.open() as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for number, sheet in enumerate(book.worksheets, 1):
                sheet.reset_dimensions()  # Some programs state them wrongly.
                found = tables_of_cells(sheet.iter_rows(values_only=True))
                for table in found:
                    name = f"sheet {number}" + (f" {table.name}" if len(found) > 1 else "")
                    tables.append(replace(table, name=name, title=f"{table.title}\n{sheet.title}"))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # It signals damage with exceptions of many types.
        raise InputError(f"is a damaged workbook ({' '.join(str(error).split())})") from None
    return read_tables(tables, source.stem, "Workbook", options)

"""The rows of an Excel workbook."""

from __future__ import annotations

import warnings
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from icefold.inputs.data import cells
from icefold.inputs.data.cells import MAX_CELLS, MAX_ROWS, Row
from marine_ice.errors import InputError

_MAX_UNPACKED = 512 * 2**20


def worksheets(path: Path) -> dict[str, list[Row]]:
    """By name. A formula with no stored result is its own text."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > _MAX_UNPACKED:
                raise InputError(f"it unpacks to more than the limit of {_MAX_UNPACKED >> 20} MB")
            results, formulas = (
                openpyxl.load_workbook(file, read_only=True, data_only=flag)
                for flag in (True, False)
            )
            return {
                sheet.title: _rows(sheet, formulas[sheet.title]) for sheet in results.worksheets
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl lets those of every parser through
        raise InputError(
            f"it cannot be read as a workbook ({error!s:.80}); save it as CSV"
        ) from None


def _rows(results: Any, formulas: Any) -> list[Row]:
    rows, count = [], 0
    for sheet in (results, formulas):
        sheet.reset_dimensions()
    pairs = zip(results.values, formulas.values, strict=True)
    for line, pair in enumerate(islice(pairs, MAX_ROWS + 1), 1):
        texts = [_text(result, formula) for result, formula in zip(*pair, strict=True)]
        if (count := count + len(texts)) > MAX_CELLS or line > MAX_ROWS:
            raise InputError(f"it is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
        rows += [(line, texts)] if any(texts) else []
    return rows


def _text(result: Any, formula: Any) -> str:
    if isinstance(result, int | float) and not isinstance(result, bool):
        return cells.exact(result)
    return cells.ascii_forms(str(formula or "" if result is None else result)).strip()

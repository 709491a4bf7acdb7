"""Writing a DataFrame as CSV, Excel, Parquet, GeoPackage or GeoJSON."""

import csv
import io
import shutil
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from trafficeq.errors import InputError, keyword, warn
from trafficeq.io.files import read_head, replacing, suffix_of
from trafficeq.io.tables.grids import FORMULA_START
from trafficeq.io.tables.read import GIS_SIGNATURES
from trafficeq.io.tables.text import TEXT, contains, from_arrow, is_text

_ROWS_AT_ONCE = 20_000
_EXCEL_ROWS = 2**20 - 1
_EXCEL_CHARACTERS = 2**15 - 1
_EXACT_IN_EXCEL = 10**15


def write_table(table: pd.DataFrame, path: Path, layer: str, notes: str = "") -> None:
    """Write a table in the format that its suffix names. `layer` names its sheet or layer."""
    suffix = suffix_of(path)
    if suffix in (".csv", ".tsv", ".txt"):
        write_csv(table, path)
    elif suffix == ".xlsx":
        write_workbook({layer: table}, path)
    elif suffix == ".parquet":
        with replacing(path) as draft:
            _simple_columns(table).to_parquet(draft, index=False)
    elif suffix in (".gpkg", ".geojson") and "geometry" in table:
        write_layers({layer: table}, path, notes)
    else:
        maps = ", .gpkg, .geojson" if "geometry" in table else ""
        raise InputError(f"Cannot write {layer} as {path.name}. Use .csv, .xlsx, .parquet{maps}.")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 text with exact numbers, WKT for shapes and spaces between a path's links."""
    write_csv_in_parts(table.columns, [table], path)


def write_csv_in_parts(columns: Iterable[Any], parts: Iterable[pd.DataFrame], path: Path) -> None:
    """Write tables with the same columns as one file, holding only one in memory at a time."""
    import pyarrow.csv

    separator = "\t" if suffix_of(path) == ".tsv" else ","
    header = io.StringIO()
    names = _inert(pd.Series(map(str, columns), dtype=TEXT))
    csv.writer(header, delimiter=separator, lineterminator="\n").writerow(names)
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator)
    with replacing(path) as draft, pa.output_stream(draft) as file:
        file.write(header.getvalue().encode())
        for table in parts:
            for start in range(0, len(table), _ROWS_AT_ONCE):
                rows = table.iloc[start : start + _ROWS_AT_ONCE]
                arrays = [pa.array(_inert(_flat(cells))) for _, cells in rows.items()]
                pyarrow.csv.write_csv(pa.table(arrays, names.tolist()), file, options)


def write_workbook(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    """Write a sheet for each table. Text is typed as text, so that none of it is a formula."""
    import openpyxl

    for name, table in sheets.items():
        if len(table) > _EXCEL_ROWS:
            raise InputError(f"{len(table):,} {name} are too many for Excel. Write a CSV file.")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        columns = [[str(heading), *_flat(cells).tolist()] for heading, cells in table.items()]
        sheet = book.create_sheet(name)
        for row in zip(*columns, strict=True):
            sheet.append([_excel_cell(sheet, value) for value in row])
    book.save(image := io.BytesIO())  # On a full disk, openpyxl would leave its archive open.
    with replacing(path) as draft:
        draft.write_bytes(image.getbuffer())


def write_layers(layers: dict[str, Any], path: Path, notes: str) -> None:
    """Write GeoDataFrames as the layers of a GeoPackage, or one as GeoJSON in WGS 84.

    `notes` become each layer's description. A GeoPackage keeps its other layers.
    """
    import pyogrio

    geojson = suffix_of(path) == ".geojson"
    unplaced = any(frame.crs is None for frame in layers.values())
    example = keyword("crs", "EPSG:4326")
    if unplaced and geojson:
        raise InputError(
            "GeoJSON is in longitude and latitude, but the network's coordinate system is "
            f"unknown. State it, as in {example}, or write a .gpkg file."
        )
    if unplaced:
        warn(f"{path} has no coordinate system. If you know it, pass it, as in {example}.")
    with replacing(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        if not geojson:
            _write_geopackage(layers, path, draft, notes)
            return
        # GDAL does not notice every failed write of text, so Python does the writing.
        [(name, frame)], text = layers.items(), io.BytesIO()
        frame = _gis_columns(frame.to_crs(4326))
        pyogrio.write_dataframe(frame, text, layer=name, driver="GeoJSON", DESCRIPTION=notes)
        draft.write_bytes(text.getbuffer())


def _write_geopackage(layers: dict[str, Any], path: Path, draft: Path, notes: str) -> None:
    """Make the draft a copy of any GeoPackage at `path`, with these layers added or replaced."""
    import pyogrio

    if path.is_file() and read_head(path).startswith(GIS_SIGNATURES[".gpkg"]):
        if (log := Path(f"{path}-wal")).exists() and log.stat().st_size:
            raise OSError(f"Another program has unsaved changes to {path}. Close it there first.")
        shutil.copyfile(path, draft)
    try:
        for name, frame in layers.items():
            # GeoPackage 1.2 opens without a warning in long-term releases of QGIS.
            options = {} if draft.exists() else {"VERSION": "1.2"}
            frame = _gis_columns(frame)
            pyogrio.write_dataframe(frame, draft, name, "GPKG", DESCRIPTION=notes, **options)
            # GDAL adds the index as it closes the file, and does not say if that fails.
            if not pyogrio.read_info(draft, name)["capabilities"]["fast_spatial_filter"]:
                raise RuntimeError("its spatial index is missing")
    except RuntimeError as error:
        raise OSError(f"{path} could not be written ({error}). Is the disk full?") from error
    finally:
        Path(f"{draft}-journal").unlink(missing_ok=True)


def _flat(cells: pd.Series) -> pd.Series:
    """A column as numbers, booleans or text."""
    if cells.dtype.kind in "biuf" or is_text(cells):
        return cells
    if isinstance(cells.dtype, pd.ArrowDtype) and cells.dtype.type is list:
        return _joined(cells)
    values = cells.to_numpy(object, na_value=None)
    first = next((value for value in values if value is not None), None)
    if hasattr(first, "wkt"):
        import shapely

        return pd.Series(shapely.to_wkt(values, rounding_precision=-1), cells.index, TEXT)
    if isinstance(first, np.ndarray | tuple | list):
        with suppress(pa.ArrowException):
            return _joined(cells)
    inferred = pd.Series(values, cells.index).convert_dtypes()
    return inferred if inferred.dtype.kind in "biuf" else cells.astype(TEXT)


def _joined(sequences: pd.Series) -> pd.Series:
    import pyarrow.compute

    words = pa.array(sequences)
    if isinstance(words, pa.LargeListArray) and not words.null_count:
        # The same links come up again and again, so each is spelled just once.
        items = words.values.dictionary_encode()
        spelled = items.dictionary.cast(pa.string()).take(items.indices)
        words = pa.LargeListArray.from_arrays(words.offsets, spelled)
    words = words.cast(pa.list_(pa.string()))
    return from_arrow(pyarrow.compute.binary_join(words, " "), sequences.index)


def _inert(cells: pd.Series) -> pd.Series:
    """Text with an apostrophe before whatever a spreadsheet would take for a formula."""
    if not is_text(cells):
        return cells
    live = contains(cells, f"^{FORMULA_START}")
    return cells.mask(live, "'" + cells) if live.any() else cells


def _excel_cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell

    if pd.isna(value):
        return None
    if not isinstance(value, str) and abs(value) < _EXACT_IN_EXCEL:
        return value
    if len(text := str(value)) > _EXCEL_CHARACTERS:
        raise InputError(f"A cell that starts {text[:30]!r} is too long for Excel. Write CSV.")
    cell = Cell(sheet, value=ILLEGAL_CHARACTERS_RE.sub(" ", text))
    cell.data_type = "s"
    return cell


def _simple_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The table with text for names, and for columns that mix types."""
    table = table.rename(columns=str).reset_index(drop=True)
    mixed = [name for name, cells in table.items() if cells.dtype == object]
    return table.assign(**{name: _flat(table[name]) for name in mixed})


def _gis_columns(frame: Any) -> Any:
    """Fields that GDAL takes: no infinity, and names that differ in more than letter case."""
    frame = _simple_columns(frame)
    for name, cells in frame.select_dtypes("float").items():
        frame[name] = cells.mask(np.isinf(cells))
    taken, names = {"fid", "geom"}, []
    for name in frame.columns:
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        names.append(name)
    return frame.set_axis(names, axis=1)

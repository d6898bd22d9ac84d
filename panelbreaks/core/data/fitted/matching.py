"""Find a fit's keys, and its rows in a frame that may have been sorted or edited since."""

from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.data import frames
from panelbreaks.core.data.fitted.record import PeerFit
from panelbreaks.core.data.fitted.spellings import FrameReader, agree, typed_spellings
from panelbreaks.core.data.formula import quoted
from panelbreaks.core.data.keys import Keys, key_columns, keys_from_columns, read_keys
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, listing
from panelbreaks.core.options import as_list
from panelbreaks.core.records.notes import caution

#: A column of the fit, and the same column as the frame gives it now.
Witness = tuple[FloatArray, FloatArray]
_MOST_WITNESSES = 8
#: Rows in the wrong order do not correlate this well with the right ones; rescaled ones do.
_SAME_COLUMN = 0.999


def find_keys(
    fit: PeerFit, readers: list[FrameReader], entity: Any, time: Any, notes: list[str]
) -> Keys:
    """The keys of the fit's rows: from its index or from arrays, else from one of the frames."""
    failure: DataError | None = None
    by_label = any(isinstance(key, pd.Series) for key in (entity, time, *_listed(entity)))
    # A Series belongs to the user's frame, whose rows the fit's values can confirm.
    if not by_label or not any(_is_users(fit, reader) for reader in readers):
        try:
            return _keys_without_frame(fit, entity, time)
        except DataError as error:
            if not readers:
                raise _without_frame(entity, time, error) from None
    for reader in readers:
        try:
            if _is_users(fit, reader):
                parts, times = key_columns(reader.frame, entity, time)
                rows = find_rows(fit, reader, notes)
                return keys_from_columns([part.iloc[rows] for part in parts], times.iloc[rows])
            own = reader.frame.set_axis(fit.index)
            return keys_from_columns(*key_columns(own, *_own_keys(fit, entity, time)))
        except DataError as error:
            failure = failure or error
    labelled = fit.labels is not None and fit.labels.is_unique
    if labelled and isinstance(entity, pd.Series) and isinstance(time, pd.Series):
        return _keys_without_frame(fit, entity, time)
    assert failure is not None
    raise failure


def check_same_keys(panel: Panel, entity: Any, time: Any) -> None:
    """One of our own results knows its keys; refuse the names of others."""
    for role, given, own in [
        ("entity", entity, list(panel.entities.names)),
        ("time", time, [panel.periods.name]),
    ]:
        names = [getattr(part, "name", part) for part in _listed(given) or [given]]
        if None not in own and all(isinstance(name, str) for name in names) and names != own:
            raise OptionError(
                f"This result was fitted with the {role} variable {listing(own)}, not "
                f"{listing(names)}. Leave {role} out, or fit it again with the other one."
            )


def key_names(panel: Panel, frame: pd.DataFrame) -> tuple[Any, Any]:
    """A panel's ``entity`` and ``time`` as options; None for a key that the frame does not name."""
    entity, time = list(panel.entities.names), panel.periods.name

    def has(name: Any) -> bool:
        return name is not None and frames.has_column(frame, name)

    return entity if all(map(has, entity)) else None, time if has(time) else None


def find_own_rows(panel: Panel, frame: pd.DataFrame, entity: Any, time: Any) -> IntArray:
    """The row of ``frame`` for each row that one of our panels was read from, by its keys."""
    own = key_names(panel, frame)
    entity, time = own[0] if entity is None else entity, own[1] if time is None else time
    same_rows = frame.index.equals(panel.index)
    if same_rows and (entity is None or time is None) and frame.index.nlevels != 2:
        return np.arange(len(frame))  # the keys were arrays
    keys, rows = read_keys(frame, entity, time, one_series=False), panel.rows[panel.mask]
    i, t = panel.mask.nonzero()
    i, t = keys.entities.get_indexer(panel.entities)[i], keys.periods.get_indexer(panel.periods)[t]
    if same_rows and (keys.entity[rows] == i).all() and (keys.period[rows] == t).all():
        return np.arange(len(frame))
    places = np.zeros(len(panel.index), dtype=np.intp)
    places[rows] = np.where((i < 0) | (t < 0), -1, keys.grid(keys.complete)[i, t])
    if places.min() < 0:
        raise DataError(
            f"The data lack {np.count_nonzero(places < 0):,} of the result's {len(rows):,} "
            "observations. Pass the frame that was fitted, or leave data out."
        )
    return places


def _listed(entity: Any) -> list[Any]:
    """The parts of an entity that is given as a short list of names or columns."""
    short = isinstance(entity, list | tuple) and 0 < len(entity) < 10
    return list(entity) if short else []


def _is_users(fit: PeerFit, reader: FrameReader) -> bool:
    """False for pyfixest's renumbered copy of the rows that it used."""
    return reader.frame is not fit.frame or fit.labels is not None


def _keys_without_frame(fit: PeerFit, entity: Any, time: Any) -> Keys:
    frame = pd.DataFrame(index=fit.index)
    return keys_from_columns(*key_columns(frame, *_own_keys(fit, entity, time)))


def _own_keys(fit: PeerFit, entity: Any, time: Any) -> tuple[Any, Any]:
    parts = [on_own_rows(fit, part) for part in _listed(entity)]
    return parts or on_own_rows(fit, entity), on_own_rows(fit, time)


def on_own_rows(fit: PeerFit, key: Any) -> Any:
    """Values for each row of the user's frame, such as a key, on the rows that the fit used.

    A fit that kept no labels saw the rows by position, so the labels of a Series mean nothing.
    """
    if np.ndim(key) != 1 or (isinstance(key, pd.Series) and fit.labels is not None):
        return key
    values = pd.Series(key)
    if fit.labels is None and fit.frame is not None and values.name in fit.frame.columns:
        own = frames.column(fit.frame, values.name, "The key")
        if own.isin(values).all():
            return own.set_axis(fit.index)
    if len(values) == fit.n_given and fit.places is not None:
        values = values.iloc[fit.places]
    if len(values) != len(fit.y):
        raise DataError(
            f"{len(values):,} values were given for the fit's {len(fit.y):,} rows. Give the name "
            "of their column, and the frame as data=...."
        )
    return values.set_axis(fit.index)


def _without_frame(entity: Any, time: Any, error: DataError) -> Exception:
    if not any(isinstance(key, str) for key in (time, *as_list(entity)[:1])):
        return error
    return OptionError(
        f"This fit has no frame in which to find {entity!r} and {time!r}; pass it as data=...."
    )


def find_rows(fit: PeerFit, reader: FrameReader, notes: list[str]) -> IntArray:
    """The row of the frame for each row of the fit.

    Labels and positions only propose an answer. The fit's own values confirm it, or find another.
    """
    frame = reader.frame
    if not _is_users(fit, reader):
        return np.arange(len(frame))
    witnesses, proposals = _witnesses(fit, reader), _proposals(fit, frame)
    for rows in proposals:
        if all(agree(own, now[rows]).all() for own, now in witnesses):
            if not (witnesses or _labels_hold(fit, frame)):
                text = (
                    "No term of the fit is a column of the data, so its rows were matched by "
                    "position. That is wrong if the data were sorted and renumbered after the fit."
                )
                notes.append(caution("rows-matched-by-position", text))
            return rows
    for chosen in [witnesses, *([each] for each in witnesses)] if witnesses else []:
        if (found := _by_value(chosen)) is not None:
            return found
    for rows in proposals:
        trusted = frame is fit.frame and _labels_hold(fit, frame)
        if trusted or any(_edited(a, b[rows]) for a, b in witnesses):
            return rows
    raise DataError(
        "The fit's rows cannot be found in the data, by label or by value, so their entities and "
        "periods are unknown. Pass the frame as it was fitted in data=..., or fit again."
    )


def _labels_hold(fit: PeerFit, frame: pd.DataFrame) -> bool:
    """Whether the index is the fit's own, or has distinct labels that no ``reset_index`` made."""
    index = frame.index
    if fit.labels is None:
        return False
    return index.is_(fit.labels) or (
        index.is_unique and not index.equals(pd.RangeIndex(len(index)))
    )


def _proposals(fit: PeerFit, frame: pd.DataFrame) -> list[IntArray]:
    found, labels, places = [], fit.labels, fit.places
    if labels is not None and frame.index.is_unique and frame.index.nlevels == labels.nlevels:
        found.append(frame.index.get_indexer(labels))
    elif labels is not None and labels.nlevels > 1 and set(labels.names) <= set(frame.columns):
        keyed = pd.MultiIndex.from_frame(frame[list(labels.names)])
        if keyed.is_unique:
            found.append(keyed.get_indexer(labels))
    if places is not None and places.max() < len(frame):
        unlabelled = labels is None or np.array_equal(places, labels)
        if unlabelled or frame.index[places].equals(labels):
            found.append(places)
    if fit.split is not None and fit.frame is not None and fit.split[0] in frame.columns:
        column, value = frame[fit.split[0]], fit.split[1]
        chosen = np.flatnonzero(
            (column.notna() if value is None else column == value).fillna(False)
        )
        if len(chosen) == fit.n_given:
            found.append(chosen[fit.frame.index])
    return [rows for rows in found if rows.min() >= 0]


def _witnesses(fit: PeerFit, reader: FrameReader) -> list[Witness]:
    """The fit's columns that the frame can give again: typed factors, or columns of its own."""
    typed = typed_spellings(fit)
    found: list[Witness] = []
    for name, own in [(fit.outcome, fit.y), *fit.columns.items()]:
        if len(found) == _MOST_WITNESSES or np.ptp(own) == 0:
            continue
        if name in typed and typed[name].number == quoted(name) != typed[name].term:
            continue  # one level of a category
        now = reader.number(typed[name].number) if name in typed else _holding(name, own, reader)
        if now is None and fit.labels is not None:  # the names of arrays are made up
            now = reader.numbers.get(name)
        if now is not None:
            found.append((own, now))
    return found


def _holding(name: str, own: FloatArray, reader: FrameReader) -> FloatArray | None:
    """The column that holds these values in some order, if they are varied enough to tell."""
    some = np.unique(own[:200])
    if 2 * len(some) > len(own[:200]):
        for header in reader.headers([name]):
            if header in reader.numbers and np.isin(some, reader.numbers[header]).all():
                return reader.numbers[header]
    return None


def _by_value(witnesses: list[Witness]) -> IntArray | None:
    """The rows that hold the fit's values, if there is exactly one for each."""
    own, now = (pd.MultiIndex.from_arrays(side) for side in zip(*witnesses, strict=True))
    single = np.flatnonzero(~now.duplicated(keep=False))
    rows = now[single].get_indexer(own)
    return single[rows] if rows.min() >= 0 and own.is_unique else None


def _edited(own: FloatArray, now: FloatArray) -> bool:
    """Whether ``now`` is ``own`` in the same order, rescaled or with some cells changed."""
    both = np.isfinite(now)
    if 2 * len(np.unique(own[both])) <= len(own) or np.ptp(now[both]) == 0:
        return False  # with many ties, another order could fit as well
    changed = ~agree(own, now)
    if changed.mean() < 0.5:
        return not np.isin(now[changed], own[changed]).all()
    ranks = [pd.Series(each[both]).rank() for each in (own, now)]
    return bool(abs(np.corrcoef(*ranks)[0, 1]) > _SAME_COLUMN)

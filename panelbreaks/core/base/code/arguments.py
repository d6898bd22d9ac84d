"""The keys, weights, effects, clusters and groups of a sample, as arguments that name its frame."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import BoolArray, IntArray
from panelbreaks.core.base.code import subsets
from panelbreaks.core.base.code.origin import Origin
from panelbreaks.core.base.code.text import Expression, source
from panelbreaks.core.data.auxiliary import Factor, Weights
from panelbreaks.core.data.dummies import Grouping
from panelbreaks.core.data.fitted import proportional
from panelbreaks.core.data.panel import Panel


@dataclass
class Arguments:
    """Finds the columns behind a panel's auxiliary columns, by their values where it has the frame.

    Attributes
    ----------
    stand_ins : dict
        The variables that the code needs besides ``data``, where no expression gives an argument,
        with their values on the frame's rows if those are known.
    """

    panel: Panel
    origin: Origin
    stand_ins: dict[str, Any] = field(default_factory=dict)

    @property
    def _has_frame(self) -> bool:
        return self.origin.data is not None

    @cached_property
    def wanted(self) -> BoolArray:
        """The frame's rows that are in the sample."""
        wanted = np.zeros(len(self.origin.frame), dtype=bool)
        wanted[self.origin.rows(self.panel)] = True
        return wanted

    @cached_property
    def _columns(self) -> dict[Hashable, pd.Series]:
        """The frame's columns on the sample's rows."""
        if not self._has_frame:
            return {}
        rows = self.origin.rows(self.panel)
        return {name: values.iloc[rows] for name, values in self.origin.reader.columns.items()}

    @cached_property
    def keys(self) -> dict[str, Any]:
        """``entity`` and ``time``; neither if they are the two unnamed levels of the index."""
        panel = self.panel
        entity, period = panel.mask.nonzero()
        names = list(panel.entities.names), [panel.periods.name]
        index = self.origin.frame.index if self._has_frame else panel.index
        # Keys without a name are called after their roles.
        if list(index.names) == [None, None] and names == (["entity"], ["time"]):
            return {}
        found = {}
        for role, own, labels in [
            ("entity", names[0], panel.entities[entity]),
            ("time", names[1], panel.periods[period]),
        ]:
            if self._has_frame and not set(own) <= set(self._columns):
                own = [self._column_equal_to(np.asarray(labels, dtype=object))]
            if None in own:
                own = [self._stand_in(role, labels)]
            found[role] = own if len(own) > 1 else own[0]
        return found

    @cached_property
    def key_sources(self) -> list[str]:
        """Source for the time, and for the entity if that is one column."""
        if not self.keys:
            return [subsets.level_source(1), subsets.level_source(0)]
        frame = self.origin.frame if self._has_frame else pd.DataFrame(index=self.panel.index[:0])
        return [
            key if isinstance(key, Expression) else subsets.column_source(frame, key)
            for key in (self.keys["time"], self.keys["entity"])
            if not isinstance(key, list)
        ]

    def weights(self, weights: Weights) -> Any:
        """The option ``weights``."""
        values = weights.values[self.panel.rows[self.panel.mask]]
        if not self._has_frame and weights.column is not None:
            return weights.column
        if self._has_frame:
            reader, rows = self.origin.reader, self.origin.rows(self.panel)
            headers = [name for name in reader.headers([weights.column]) if name in reader.numbers]
            for power in 1, -1, 2, -2, 0.5:
                for name in headers:
                    now = reader.numbers[name][rows]
                    if (now > 0).all() and proportional(values, now**power):
                        code = subsets.column_source(self.origin.frame, name)
                        return name if power == 1 else Expression(f"{code} ** {float(power)}")
        return self._by_entity("weights", values)

    def factor(self, factor: Factor, option: str) -> Any:
        """One item of ``absorb`` or ``cluster``."""
        codes = factor.codes[self.panel.rows[self.panel.mask]]
        names = factor.columns
        if self._has_frame:
            time = self.keys.get("time")
            offers = [names or (), *((name,) for name in self._columns)]
            offers += [(name, time) for name in self._columns]
            names = next((each for each in offers if self._divide_alike(each, codes)), None)
        if names is None:
            return self._by_entity(option, codes)
        plain = all(isinstance(name, str) and name.isidentifier() for name in names)
        if len(names) > 1 and plain and factor.name not in self._columns:
            return "^".join(map(str, names))
        return names if len(names) > 1 else names[0]

    def groups(self, codes: IntArray, labels: pd.Index) -> Any:
        """The option ``groups``, from the label of each of the caller's rows."""
        values = labels.to_numpy(object)[codes[self.panel.rows[self.panel.mask]]]
        name = self._column_equal_to(values, labels.name)
        is_key = labels.name in (*self.panel.entities.names, self.panel.periods.name)
        if not self._has_frame and not is_key and labels.name != "group":
            name = labels.name
        return self._by_entity("groups", values) if name is None else name

    def _column_equal_to(self, values: Any, likely: Hashable = None) -> Hashable | None:
        for name in sorted(self._columns, key=lambda name: name != likely):
            now = self._columns[name]
            if not now.hasnans and (now.to_numpy(object) == values).all():
                return name
        return None

    def _divide_alike(self, names: tuple[Hashable, ...], codes: IntArray) -> bool:
        if not names or not set(names) <= set(self._columns):
            return False
        grouping, parts = Grouping(codes), [self._columns[name] for name in names]
        if not all(grouping.determines(pd.factorize(part)[0]) for part in parts):
            return False
        return grouping.is_relabelled_by(Factor.of(parts, "").codes)

    def _by_entity(self, option: str, values: Any) -> Expression:
        """A table by entity, for values that no column holds; a variable if that is too long."""
        entity, codes = self.panel.mask.nonzero()[0], pd.factorize(values)[0]
        if len(self.key_sources) < 2 or not Grouping(entity).determines(codes):
            return self._stand_in(option, values)
        key, labels = subsets.comparable(self.key_sources[1], self.panel.entities.to_series())
        own = values[np.unique(entity, return_index=True)[1]].tolist()
        if all(isinstance(value, bool | np.bool_) for value in own):
            chosen = labels[own].tolist()
            if len(chosen) <= subsets.MOST_LABELS and self.origin.is_pandas:
                return Expression(f"{key}.isin({source(chosen)})")
        if len(own) > subsets.MOST_LABELS:
            return self._stand_in(option, values)
        table = source(dict(zip(labels.tolist(), own, strict=True)))
        if self.origin.is_pandas:
            return Expression(f"{key}.map({table})")
        return Expression(f"pd.Series(list({self.key_sources[1]})).map({table})")

    def _stand_in(self, option: str, values: Any) -> Expression:
        name = option if option not in self.stand_ins else f"{option}_{len(self.stand_ins) + 1}"
        self.stand_ins[name] = None
        if self._has_frame:
            frame, rows = self.origin.frame, self.origin.rows(self.panel)
            every = pd.Series(list(values), rows).reindex(np.arange(len(frame)))
            if option not in ("entity", "time"):  # the subset must not rest on these being missing
                every = every.fillna(every.iloc[rows[0]])
            self.stand_ins[name] = every.set_axis(frame.index)
        return Expression(name)

    def subset(self, usable: BoolArray | None) -> Expression | None:
        """The option ``subset``. ``usable`` are the rows that the call would keep without it."""
        origin, found = self.origin, []
        if origin.split is not None:
            code, value = subsets.column_source(None, origin.split[0]), origin.split[1]
            if value is None:
                found = [f"{code}.notna()"]
            else:
                code, values = subsets.comparable(code, pd.Series([value]))
                found = [f"({code} == {source(values.iloc[0])})"]
        elif origin.is_selection:
            found = subsets.extent(self.key_sources, [self.panel.periods, self.panel.entities])
        if usable is not None:
            chosen = subsets.subset_of(self._sourced(), self.key_sources, self.wanted, usable)
            if chosen is None:
                self.stand_ins["subset"] = self.wanted
                return Expression("subset")
            found += chosen
        return (
            subsets.joined(list(dict.fromkeys(found)), pandas=origin.is_pandas) if found else None
        )

    def _sourced(self) -> dict[str, pd.Series]:
        """Every column of the frame, under its source."""
        frame = self.origin.frame
        columns = {
            subsets.column_source(frame, n): v for n, v in self.origin.reader.columns.items()
        }
        if not self.keys:
            for level in 0, 1:
                columns[subsets.level_source(level)] = frame.index.get_level_values(
                    level
                ).to_series()
        return columns | {name: v for name, v in self.stand_ins.items() if name in self.keys}

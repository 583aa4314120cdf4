"""A formula, evaluated by patsy for each layer on that layer's own rows."""

import ast
import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing, reported
from sm_envmodels.base.numbers import read_numbers

_ALWAYS = {"np": np, "pd": pd}
#: Incomplete rows are set aside beforehand, so a NaN is a failed transformation: keep it in view.
_KEEP_NAN = patsy.NAAction(NA_types=[])
_RESPONSE_ADVICE = " Write a non-detect with its limit, as '<0.05'."
_COVARIATE_ADVICE = (
    " Only the response can be censored. Replace the text by a number or NaN, or write C({}) if "
    "these are labels."
)
_GROUPS_ADVICE = (
    "A random effect such as (1|site) has no place in this formula. Write C(site) to give "
    "each site a level of its own, or C(site):x for a slope, and call fit(cov_type='jackknife') "
    "for standard errors that allow for a site's rows being alike. Random effects of time, for "
    "each layer and for all, are built in. For random effects of sites use statsmodels' MixedLM."
)


@contextmanager
def _evaluating(context: str, advice: str = "") -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except patsy.PatsyError as error:
        raise InputError(f"{context}: {error.message.rstrip('.')}. {advice}".strip()) from error


def parse(formula: str) -> Any:
    if not isinstance(formula, str):
        raise InputError(f"The formula must be text; got {type(formula).__name__}.")
    with _evaluating(f"Cannot read {formula!r}", _GROUPS_ADVICE * ("|" in formula)):
        description = patsy.ModelDesc.from_formula(formula)
    if any(
        re.fullmatch(r"\d+|", side) for sides in _bars(description.rhs_termlist) for side in sides
    ):
        raise InputError(_GROUPS_ADVICE)
    return description


def _bars(terms: Sequence[Any]) -> list[list[str]]:
    """The sides of each | outside brackets: lme4's groups, or else Python's "or"."""
    found = []
    for code in (factor.code for term in terms for factor in term.factors):
        count = 1
        while count:
            code, count = re.subn(r"\([^()]*\)", "_", code)
        if "|" in code:
            found.append([side.strip() for side in code.split("|")])
    return found


def names_in(terms: Sequence[Any]) -> set[str]:
    """The variables that some terms mention, those quoted by ``Q`` included."""
    names = set()
    for factor in (factor for term in terms for factor in term.factors):
        try:
            tree = ast.parse(factor.code.strip())
        except SyntaxError as error:
            raise InputError(f"Cannot read the term {factor.code!r}: {error.msg}.") from error
        called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
        for node in ast.walk(tree):
            match node:
                case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(quoted))]):
                    names.add(quoted)
                case ast.Name(id=name):
                    # The mark keeps a column named C apart from the function C().
                    names.add(f"{name}()" if node in called else name)
    return names


def captured(formula: str, columns: Any, scope: Mapping[str, Any]) -> dict[str, Any]:
    """The functions, modules and constants that a formula takes from its author's scope."""
    description, found = parse(formula), {}
    for name in names_in(description.lhs_termlist + description.rhs_termlist) - set(columns):
        name = name.removesuffix("()")
        if name not in scope or scope[name] is _ALWAYS.get(name):
            continue
        value = scope[name]
        if isinstance(value, ModuleType) or callable(value):
            found[name] = value
        elif name not in patsy.builtins.__all__:
            found[name] = copy.deepcopy(value)
    return found


def _limits(column: pd.Series) -> tuple[pd.Series, Array]:
    """The column without the signs of text such as "<0.05", and -1, 1 or 0 for those signs."""
    if pd.api.types.is_numeric_dtype(column):
        return column, np.zeros(len(column))
    parts = column.astype(object).map(str).str.extract(r"^\s*([<>≤≥])=?\s*([-+.]?\d.*)$")
    sign = 1.0 * parts[0].isin([">", "≥"]).to_numpy() - parts[0].isin(["<", "≤"]).to_numpy()
    return column.astype(object).where(sign == 0, parts[1].to_numpy(object)), sign


class Formula:
    """The two sides of a formula. Levels, centres and knots are learned once, then kept."""

    def __init__(
        self, text: str, columns: pd.Index, keys: Sequence[str], namespace: Mapping[str, Any]
    ) -> None:
        description = parse(text)
        self._left, self.terms = description.lhs_termlist, description.rhs_termlist
        if len(self._left) != 1:
            raise InputError(f"The formula needs one response, as in 'np.log(doc) ~ al': {text!r}.")
        if any(sides[-1] in keys for sides in _bars(self.terms)):
            raise InputError(_GROUPS_ADVICE)
        self.response_name = self._left[0].name()
        self.response_columns = [name for name in columns if name in names_in(self._left)]
        self.covariate_columns = [name for name in columns if name in names_in(self.terms)]
        if not self.response_columns:
            raise InputError(
                f"The response {self.response_name} is not made from a column of the data, "
                f"which has {listing(columns, 20)}."
            )
        # Sites named by text stay labels, even where the text is all digits.
        coded = "".join(term.name() for term in self.terms)
        labels = [n for n in columns if re.search(rf"C\((Q\(.)?{re.escape(str(n))}['\",)]", coded)]
        used = self.response_columns + self.covariate_columns
        self._measured = [name for name in dict.fromkeys(used) if name not in [*labels, *keys]]
        self._scope = patsy.EvalEnvironment([dict(namespace), _ALWAYS])
        self._response_info: Any = None
        self._infos: dict[int, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        """patsy's objects do not pickle. A copy for a worker or a plot needs only the names."""
        return {"response_name": self.response_name}

    def _learn(self, terms: Sequence[Any], columns: Mapping[str, pd.Series]) -> Any:
        with _evaluating("Cannot evaluate the formula", _GROUPS_ADVICE * bool(_bars(terms))):
            return patsy.design_matrix_builders(
                [terms], lambda: iter([columns]), self._scope, _KEEP_NAN
            )[0]

    def with_numbers(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        """The table with its measured columns read. patsy would make a level of each text."""
        table = table.copy()
        for name in table.columns.intersection(self._measured):
            given, is_covariate = table[name], name in self.covariate_columns
            if given.dtype.kind in "bmM" or (is_covariate and given.dtype == "category"):
                continue
            column, sign = (given, np.zeros(0)) if is_covariate else _limits(given)
            if pd.to_numeric(column, errors="coerce").isna().all():
                continue
            try:
                numbers = read_numbers(column, f"column {name}", notes)
            except InputError as error:
                advice = _COVARIATE_ADVICE.format(name) if is_covariate else _RESPONSE_ADVICE
                raise InputError(f"{error}{advice * (column.dtype.kind != 'f')}") from error
            if sign.any():
                table[name] = given.astype(object).where((sign != 0) & ~np.isnan(numbers), numbers)
            elif column.dtype.kind not in "iu" or np.isnan(numbers).any():
                table[name] = numbers
        return table

    def censored(self, table: pd.DataFrame, failed: Array, notes: list[str]) -> pd.DataFrame:
        """The table with each zero or less in the ``failed`` rows as a non-detect."""
        for name in self.response_columns:
            column, sign = _limits(table[name])
            values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
            if (low := failed & (values <= 0) & (sign <= 0)).any() and (values > 0).any():
                limit = float(values[values > 0].min())
                table[name] = table[name].astype(object).mask(low, f"<{limit!r}")
                found = f"{name} has {counted(int(low.sum()), 'value')} of zero or less"
                reported(f"{found}: treated as <{limit:g}, the lowest positive value.", notes)
        return table

    def _values(self, frame: pd.DataFrame, names: list[str], learning: bool) -> pd.DataFrame:
        """Columns in the plain types that patsy reads rightly."""
        plain = {}
        for name in names:
            column = frame[name]
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = (
                    column.cat.remove_unused_categories() if learning else column.astype(object)
                )
            elif pd.api.types.is_numeric_dtype(column):
                column = column.astype(getattr(column.dtype, "numpy_dtype", column.dtype))
            elif pd.api.types.is_object_dtype(column) or pd.api.types.is_string_dtype(column):
                column = column.astype(object)
            plain[name] = column
        return pd.DataFrame(plain, frame.index)

    def response(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The values, and -1 or 1 where the truth lies below or above one, which is a limit."""
        limits, beyond, count = {}, {}, np.zeros(len(frame))
        for name in self.response_columns:
            column, sign = _limits(frame[name])
            if sign.any():
                limits[name] = column = pd.to_numeric(column)
                beyond[name] = column + 1e-6 * sign * column.abs().where(column != 0, 1)
                count += abs(sign)
        values = self._response(frame := frame.assign(**limits))
        if not limits:
            return values, count
        # A response such as -np.log(h3o) turns a limit round.
        with np.errstate(invalid="ignore"):
            side = np.sign(self._response(frame.assign(**beyond)) - values)
        if (unclear := (count > 0) & np.isfinite(values) & ((count > 1) | (abs(side) != 1))).any():
            raise InputError(
                f"The limits in rows {listing(frame.index[unclear])} put no bound on "
                f"{self.response_name}. Give those rows a value, or NaN."
            )
        return values, np.where((count > 0) & np.isfinite(values), side, 0)

    def _response(self, frame: pd.DataFrame) -> Array:
        columns = self._values(frame, self.response_columns, False)
        if self._response_info is None:
            self._response_info = self._learn(self._left, columns)
            factors = self._response_info.factor_infos.values()
            if any(factor.num_columns != 1 for factor in factors):
                raise InputError(f"The response {self.response_name} must be one number a row.")
        with _evaluating("Cannot evaluate the response"):
            built = patsy.build_design_matrices([self._response_info], columns, _KEEP_NAN)
        return np.asarray(built[0])[:, 0]

    def regressors(self, layer: int, frame: pd.DataFrame, where: str) -> Array:
        """One layer's columns. Its first call fixes the layer's coding."""
        learning = layer not in self._infos
        columns = self._values(frame, self.covariate_columns, learning)
        if learning:
            self._infos[layer] = self._learn(self.terms, columns)
        if frame.empty or not self.terms:
            return np.zeros((len(frame), len(self.columns(layer))))
        advice = "" if learning else "A new site or level has no coefficient until you refit."
        with _evaluating(f"Cannot evaluate the formula at {where}", advice):
            built = patsy.build_design_matrices([self._infos[layer]], columns, _KEEP_NAN)
        return np.asarray(built[0])

    def columns(self, layer: int) -> list[tuple[str, Any]]:
        """Each column's name, and the term from which it comes."""
        info = self._infos[layer]
        return [(n, term) for term, at in info.term_slices.items() for n in info.column_names[at]]

    def is_categorical(self, term: Any) -> bool:
        return any(self._infos[0].factor_infos[f].type == "categorical" for f in term.factors)

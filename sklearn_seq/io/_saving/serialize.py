"""Estimators as JSON and arrays, and back. Only the types that are listed here are ever built."""

import dataclasses
import math
from typing import Any

import numpy as np
import sklearn
from sklearn.base import BaseEstimator

from sklearn_seq._utils.types import Array
from sklearn_seq.io._saving.migrations import FORMAT_VERSION, SavedObject, migrate
from sklearn_seq.io._saving.names import class_named, is_private, name_of, saved_parts
from sklearn_seq.io._saving.value_types import VALUE_TYPES, tag_of

_ROUTED_METHODS = ("fit", "score", "transform", "predict", "predict_proba", "predict_log_proba")


class Writer:
    """Collects the objects and arrays behind a value. What is shared is written once."""

    def __init__(self) -> None:
        self.objects: list[Any] = []
        self.arrays: list[Array] = []
        self._written: dict[int, tuple[Any, Any]] = {}  # Holding an object keeps its id unique.

    def write(self, value: Any, where: str) -> Any:
        """Return the JSON for `value`, which error messages call `where`."""
        kind: Any = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if kind is list:
            return [self.write(item, where) for item in value]
        if id(value) in self._written:
            return self._written[id(value)][1]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.arrays.append(value)
            reference = {"array": len(self.arrays) - 1}
        elif name_of(kind) is not None:
            self.objects.append({"class": name_of(kind), **self._write_object(value, where)})
            reference = {"object": len(self.objects) - 1}
        else:
            return self._write_plain(value, where)
        self._written[id(value)] = value, reference
        return reference

    def _write_plain(self, value: Any, where: str) -> Any:
        tag = tag_of(value)
        if tag is not None:
            return {tag: [self.write(part, where) for part in VALUE_TYPES[tag].parts(value)]}
        raise TypeError(
            f"Cannot save {where}: a {type(value).__name__} needs pickle, so use joblib.dump. "
            "save takes sklearn_seq's estimators, if they hold none from another library and their "
            "labels are plain, such as strings and numbers. From a search, save its "
            "best_estimator_."
        )

    def _write_object(self, value: Any, where: str) -> dict[str, Any]:
        """Describe a record by its fields, or an estimator by its arguments and attributes."""

        def write_all(named: dict[str, Any]) -> dict[str, Any]:
            return {name: self.write(item, f"{where}.{name}") for name, item in named.items()}

        if not isinstance(value, BaseEstimator):
            fields = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
            return {"arguments": write_all({name: getattr(value, name) for name in fields})}
        arguments = value.get_params(deep=False)
        state = {name: item for name, item in vars(value).items() if name not in arguments}
        requests = {}
        routing = state.pop("_metadata_request", None)  # It is there after `set_fit_request`.
        if routing:
            requests = {method: getattr(routing, method).requests for method in _ROUTED_METHODS}
        # Private attributes that the class does not list are caches, and are left out.
        attribute_of = saved_parts(type(value))
        parts = {name: state[private] for name, private in attribute_of.items() if private in state}
        state = {name: item for name, item in state.items() if not is_private(name)}
        return {
            "arguments": write_all(arguments),
            "state": write_all(state),
            "parts": write_all(parts),
            "requests": {method: request for method, request in requests.items() if request},
        }


class Reader:
    """Rebuilds what a `Writer` collected. An object refers only to those before it in the list."""

    def __init__(
        self, objects: list[Any], arrays: list[Array], version: int = FORMAT_VERSION
    ) -> None:
        self._arrays = arrays
        self._version = version
        self._objects: list[Any] = []
        for description in objects:
            self._objects.append(self._read_object(description))

    def read(self, node: Any) -> Any:
        """Return the value that a piece of JSON stands for."""
        if isinstance(node, list):
            return [self.read(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        if tag == "array":
            return self._arrays[content]
        if tag == "object":
            return self._objects[content]
        return VALUE_TYPES[tag].build(*self.read(content))

    def _read_object(self, description: dict[str, Any]) -> Any:
        arguments, state, parts = (
            {name: self.read(node) for name, node in description.get(part, {}).items()}
            for part in ("arguments", "state", "parts")
        )
        saved = migrate(SavedObject(description["class"], arguments, state, parts), self._version)
        value = class_named(saved.name)(**saved.arguments)
        if isinstance(value, BaseEstimator):
            attribute_of = saved_parts(type(value))
            vars(value).update(saved.state)
            vars(value).update({attribute_of[name]: part for name, part in saved.parts.items()})
            with sklearn.config_context(enable_metadata_routing=True):
                for method in set(_ROUTED_METHODS) & set(description["requests"]):
                    getattr(value, f"set_{method}_request")(**description["requests"][method])
        return value

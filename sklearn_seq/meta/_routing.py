"""scikit-learn's metadata routing, for wrappers.

A wrapper uses the weights itself, to resample, split or share out the rows. So it is a consumer,
which asks for whatever the estimators inside it ask for, unless it has a request of its own.
"""

from typing import Any

from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRouter, get_routing_for_object

from sklearn_seq._utils.checks import list_some
from sklearn_seq.meta._foreign import last_step


def requests_of(estimator: Any, method: str = "fit") -> dict[str, Any]:
    """The metadata for which `estimator` has a request. Each is True, False or an alias.

    A pipeline requests what its last step does.
    """
    routing = get_routing_for_object(last_step(estimator))
    if isinstance(routing, MetadataRouter):  # such as a search, which cannot list them
        return dict.fromkeys(routing.consumes(method, ["sample_weight", "groups"]), True)
    requests = getattr(routing, method).requests.items()
    return {name: wish for name, wish in requests if wish is not None}


class RoutingMixin:
    """Makes the requests of a wrapper's members its own."""

    estimator: Any

    def get_metadata_routing(self) -> Any:
        """Return the metadata that this wrapper requests, for itself and for its members.

        Returns
        -------
        MetadataRequest
        """
        routing = super().get_metadata_routing()  # type: ignore[misc]
        for method in "fit", "score":
            of_wrapper = getattr(routing, method)
            for name, wish in self._inherited_requests(method, of_wrapper.requests).items():
                of_wrapper.add_request(param=name, alias=wish)
        if routing.fit.requests.get("groups", False) is None:  # They are for an outer splitter.
            routing.fit.add_request(param="groups", alias=False)
        return routing

    def _given_members(self) -> list[Any]:
        """The unfitted estimators that the user gave as arguments."""
        return [self.estimator]

    def _inner_requests(self, method: str) -> list[dict[str, Any]]:
        return [requests_of(member, method) for member in self._given_members()]

    def _inherited_requests(self, method: str, of_wrapper: dict[str, Any]) -> dict[str, Any]:
        """The requests that the wrapper leaves open and takes from the first member that asks.

        `fit` can hand on any metadata, but `score` only those that are its own arguments.
        """
        inherited: dict[str, Any] = {}
        for requests in self._inner_requests(method):
            for name, wish in requests.items():
                if of_wrapper.get(name) is None and (method == "fit" or name in of_wrapper):
                    inherited[name] = inherited.get(name) or wish
        return inherited

    def _route(self, sample_weight: Any, metadata: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Resolve the aliases among the arguments of `fit`. Return the weights, and all others."""
        requests = {}
        if get_config()["enable_metadata_routing"]:
            of_wrapper = super().get_metadata_routing().fit.requests  # type: ignore[misc]
            requests = self._inherited_requests("fit", of_wrapper)
        # A metadatum may come by its own name, or by its alias.
        name_of = {key: name for name, wish in requests.items() if wish for key in (name, wish)}
        unwanted = [key for key in metadata if key not in name_of]
        if sample_weight is not None and requests.get("sample_weight") is False:
            unwanted.append("sample_weight")
        if unwanted:
            raise TypeError(
                f"{type(self).__name__}.fit got the unexpected argument {list_some(unwanted)}, "
                "which no member requests. Enable scikit-learn's metadata routing, and call "
                "set_fit_request on the member."
            )
        routed = {} if sample_weight is None else {"sample_weight": sample_weight}
        routed |= {name_of[key]: value for key, value in metadata.items()}
        for name in routed.keys() & requests.keys():
            self._check_agreement(name, requests[name])
        return routed.pop("sample_weight", None), routed

    def _check_agreement(self, name: str, wish: Any) -> None:
        """A member may decline any metadata but the weights, which say what the data are."""
        allowed = (wish,) if name == "sample_weight" else (wish, False)
        for requests in self._inner_requests("fit"):
            other = requests.get(name, wish)
            if other not in allowed:
                raise ValueError(
                    f"The members' requests for {name} differ ({wish!r} and {other!r}), but their "
                    "densities can only be mixed if they describe the same cases. Make the "
                    "requests equal."
                )

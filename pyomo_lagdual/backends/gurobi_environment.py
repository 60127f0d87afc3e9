"""Gurobi's environments. Each may hold a licence, so a backend starts one for each thread, and releases it."""

from __future__ import annotations

import threading
import weakref
from functools import partial
from typing import Any

import gurobipy as gp

from ..errors import BackendError
from .options import is_reserved, redacted, set_option


class Environment:
    def __init__(self, settings: dict[str, Any]) -> None:
        self.lock = threading.RLock()
        self._env = env = gp.Env(empty=True)
        self._models: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
        try:
            for name, value in settings.items():
                set_option("Gurobi", name, partial(env.setParam, name), value, gp.GurobiError)
            env.start()
        except (BackendError, gp.GurobiError) as error:
            env.dispose()
            if isinstance(error, BackendError):
                raise
            reason = redacted(error, settings)
            raise BackendError(f"Gurobi cannot start: {reason}. Mend its licence, or use backend='highs'.") from None
        self.overridden = []  # what gurobi.env had changed
        with gp.Model(env=env) as model:
            for name in filter(partial(is_reserved, "gurobi"), dir(gp.GRB.Param)):
                _, _, value, _, _, default = model.getParamInfo(name)
                if value != default:
                    env.setParam(name, default)
                    self.overridden.append(name)

    def model(self, session: Any) -> Any:
        model = self._models[session] = gp.Model(env=self._env)
        return model

    def close(self) -> None:
        with self.lock:
            for model in list(self._models.values()):  # any that is left would keep the licence
                model.dispose()
            self._env.dispose()


class Environments(dict[int, Environment]):
    """By thread."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts its own, which Gurobi releases when the copy and its sessions are gone."""
        return Environments, ()

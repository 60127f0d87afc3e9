"""The oracle for medium sketches: scenario generation, in which every scenario is tried on every plan.

Like `truth`, it uses neither the package nor Pyomo. The cost must be bounded below, and there are no choices.
"""

from heapq import heappop, heappush
from math import inf

import highspy
import numpy as np

from tests.trust import truth
from tests.trust.truth import Status, Undecided

TOLERANCE = 1e-7
EDGE = 1e-5  # a plan on the edge of feasibility may miss it by the tolerance of the solver that made it
PER_ROUND = 3


class Generation(truth.Enumeration):
    def __init__(self, sketch):
        super().__init__(sketch)
        self._optimum, self._known = None, {}

    def optimum(self, members=None):
        if members:
            return self._generate(members)
        if self._optimum is None:
            self._optimum = self._generate(self.scenarios)
        return self._optimum

    def cost_of_plan(self, plan, members=None, weight=None):
        weight = self.sketch.weight if weight is None else weight
        worst = float(self._costs(plan, members or self.scenarios).max())
        if not weight or worst == inf:
            return worst
        return (1 - weight) * worst + weight * self.cost_of_plan(plan, [(0,) * self.sketch.events], 0.0)

    def _generate(self, members):
        """Always works on the setting of the protectors that has the least lower bound."""
        sketch, kept, best = self.sketch, [members[0]], inf
        settings = truth.protections(sketch)
        queue = [(-inf, number) for number in range(len(settings))]
        while queue and not _reaches(queue[0][0], best):
            _, number = heappop(queue)
            bound, plan = truth.least(sketch, kept, settings[number], sketch.weight, TOLERANCE)
            if bound == -inf:
                raise Undecided("the cost has no lower bound")
            if _reaches(bound, best):
                continue
            if not queue or bound <= queue[0][0]:
                plan = {n: round(value) if sketch.variables[n].integer else value for n, value in plan.items()}
                best = min(best, self.cost_of_plan(plan, members))
                if _reaches(bound, best):
                    continue
                # Among equals, the scenario with the most events teaches the most.
                order = np.lexsort((np.sum(members, axis=1), self._costs(plan, members)))
                worst = [members[k] for k in order[::-1][:PER_ROUND]]
                if worst[0] in kept:
                    raise Undecided("the master and the recourse disagree")
                kept += [scenario for scenario in worst if scenario not in kept]
            heappush(queue, (bound, number))
        return best

    def _costs(self, plan, members):
        if members is not self.scenarios:
            return _costs(self.sketch, plan, members)
        key = tuple(round(value, 8) for _, value in sorted(plan.items()))
        if key not in self._known:
            self._known[key] = _costs(self.sketch, plan, members)
        return self._known[key]


def _reaches(bound, value):
    return bound == inf or bound + 1e-7 * max(1, abs(bound)) >= value


def _costs(sketch, plan, members):
    """The cost of the plan in each scenario."""
    felt = np.array(members, dtype=bool)
    felt[:, [event for event, by in sketch.protection if plan[by] > 0.5]] = False
    _, distinct, places = np.unique([row.tobytes() for row in felt], return_index=True, return_inverse=True)
    recourse = _Recourse(sketch, plan, felt[distinct])
    return np.array([recourse.cost(k) for k in range(len(distinct))])[places]


class _Recourse:
    """One program that stays warm, and its numbers in each scenario."""

    def __init__(self, sketch, plan, felt):
        self.plan, self.felt = plan, felt
        later = {n: variable for n, variable in enumerate(sketch.variables) if variable.later}
        self.columns = {number: column for column, number in enumerate(later)}
        self.bounds = np.stack([self._bounds(variable) for variable in later.values()], axis=2)
        self.constant, prices = self._split(sketch.cost)
        self.prices = np.column_stack([prices.get(column, np.zeros(len(felt))) for column in range(len(later))])
        self.priced = bool(np.ptp(self.prices, axis=0).any())

        highs = self.highs = highspy.Highs()
        options = {"output_flag": False, "presolve": "off", "mip_rel_gap": 0.0, "mip_abs_gap": 1e-8}
        for name, value in (options | {"mip_heuristic_run_feasibility_jump": False}).items():
            highs.setOptionValue(name, value)
        self.all_columns, self.all_rows = (np.arange(len(them), dtype=np.int32) for them in (later, sketch.rows))
        highs.addVars(len(later), *self.bounds[0])
        highs.changeColsCost(len(later), self.all_columns, self.prices[0])
        highs.changeColsIntegrality(len(later), self.all_columns, [int(v.integer) for v in later.values()])
        sides, self.varying = [], []
        for number, row in enumerate(sketch.rows):
            constant, entries = self._split(row.terms)
            holds = (felt[:, [event for event, _ in row.when]] == [state for _, state in row.when]).all(axis=1)
            sides.append(np.where(holds[:, None], [row.lower, row.upper] - constant[:, None], [-inf, inf]))
            highs.addRow(-inf, inf, len(entries), list(entries), [values[0] for values in entries.values()])
            self.varying += [(number, column, values) for column, values in entries.items() if np.ptp(values)]
        self.sides = np.stack(sides, axis=2)

    def cost(self, k):
        highs, columns = self.highs, self.all_columns
        highs.changeColsBounds(len(columns), columns, *self.bounds[k])
        highs.changeRowsBounds(len(self.all_rows), self.all_rows, *self.sides[k])
        if self.priced:
            highs.changeColsCost(len(columns), columns, self.prices[k])
        for row, column, values in self.varying:
            if k and values[k] != values[k - 1]:
                highs.changeCoeff(row, column, values[k])
        highs.run()
        if highs.getModelStatus() != Status.kOptimal:
            highs.changeRowsBounds(len(self.all_rows), self.all_rows, *(self.sides[k] + [[-EDGE], [EDGE]]))
            highs.run()
        if highs.getModelStatus() not in (Status.kOptimal, Status.kInfeasible):
            highs.clearSolver()
            highs.run()
        status = highs.getModelStatus()
        if status not in (Status.kOptimal, Status.kInfeasible):
            raise Undecided(status)
        return self.constant[k] + highs.getObjectiveValue() if status == Status.kOptimal else inf

    def _bounds(self, variable):
        bounds = np.tile(np.array(truth.domain(variable, [0] * self.felt.shape[1])[:2], float), (len(self.felt), 1))
        for event, value in variable.overrides:
            bounds[self.felt[:, event]] = value
        return bounds

    def _split(self, terms):
        """For each scenario: the part that the plan decides, and the coefficient of each column."""
        constant, entries = np.zeros(len(self.felt)), {}
        for coefficient, variable, events in terms:
            values = float(coefficient) * self.felt[:, list(events)].all(axis=1)
            if variable in self.columns:
                entries[self.columns[variable]] = entries.get(self.columns[variable], 0.0) + values
            else:
                constant += values * (1 if variable is None else self.plan[variable])
        return constant, entries

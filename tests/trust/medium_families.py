"""Random sketches with 15 to 40 events and a hundred to a few thousand scenarios. All their numbers are modest.

Every quantity is limited by bounds or rows, so that a stray coefficient of 1e-16 cannot matter.
"""

from math import comb, inf
from random import Random

from tests.trust.sketch import Row, Sketch, Term

MOST_SCENARIOS = 2100


def facility(random):
    """Sites fail, demands surge, and roads close or grow dear."""
    sites, customers, s = random.randint(4, 6), random.randint(4, 6), Sketch(0)
    spelling, whole, complete = random.randrange(4), random.random() < 0.7, random.random() < 0.7
    flow = [[s.recourse() for _ in range(customers)] for _ in range(sites)]
    free, opened = random.random() < 0.2, [s.plan(0, 1, whole) for _ in range(sites)]
    if free:
        s.row([(1, x) for x in opened], upper=sites - 1)
    for x, out in zip(opened, flow):
        size, down, used = random.randint(8, 22), _event(s), [(1, y) for y in out]
        s.pay(0 if free else random.randint(5, 40), x)
        s.row([*used, (-size, x), *[(size, x, (down,))] * (spelling == 0)], upper=0)
        if spelling == 1:
            s.row(used, upper=0, when=[(down, 1)])
        if spelling == 2:
            s.row([*used, (size, None, (down,))], upper=size)
        for y in out:
            s.pay(_real(random, 0.5, 8), y)
            if spelling == 3:
                s.variables[y].overrides.append((down, 0))
    for customer in range(customers):
        served = [(1, out[customer]) for out in flow] + [(-_real(random, 1, 3), None, (_event(s),))]
        _balance(random, s, served, _real(random, 1, 5), complete)
    dear = random.random() < 0.4
    for y in random.sample([y for out in flow for y in out], random.randint(max(15 - s.events, 3), 14)):
        if dear:
            s.pay(_real(random, 2, 9), y, (_event(s),))
        else:
            s.variables[y].overrides.append((_event(s), 0))
    return s


def capacity(random):
    """Plants of any size serve a few markets. They fail, lose yield, or pay more for fuel."""
    plants, markets, s = random.randint(7, 13), random.randint(1, 3), Sketch(0)
    whole, complete, kind = random.random() < 0.2, random.random() < 0.6, random.randrange(3)
    served, sizes = [[] for _ in range(markets)], []
    for plant in range(plants):
        sizes.append(size := s.plan(0, random.choice([inf, inf, 9]), whole))
        s.pay(_real(random, 2, 7), size)
        outlets = {market: s.recourse() for market in {plant % markets, random.randrange(markets)}}
        used, down, other = [(1, y) for y in outlets.values()], _event(s), _event(s)
        s.row([*used, (-1, size), (1, size, (down,))], upper=0)
        for market, y in outlets.items():
            s.pay(_real(random, 0.5, 6), y)
            served[market].append((1, y))
            if kind == 0:
                s.pay(_real(random, 1, 6), y, (other,))
            if kind == 1:
                served[market].append((-random.choice([0.25, 0.5]), y, (other,)))
        if kind == 2:
            s.row([*used, (-0.5, size)], upper=0, when=[(other, 1)])
    s.row([(1, size) for size in sizes], upper=random.randint(40, 90))
    for terms in served:
        _balance(random, s, [*terms, (-_real(random, 1, 4), None, (_event(s),))], _real(random, 3, 9), complete)
    return s


def network(random):
    """Links fail, and capacity is bought on some."""
    nodes, s = random.randint(6, 9), Sketch(0)
    complete, priced, switched = (random.random() < share for share in (0.6, 0.7, 0.5))
    balance, links = [[] for _ in range(nodes)], _mesh(random, nodes, random.randint(15, 22))
    whole = random.random() < 0.25
    bought = random.sample(range(len(links)), 6 if whole else random.randint(8, len(links)))
    for link, ends in enumerate(links):
        cut, flows = _event(s), [s.recourse(), s.recourse()]
        room = [(-random.choice([0, 2, 4] if link in bought else [4, 6, 9]), None)]
        if link in bought:
            room.append((-4 if whole else -1, size := s.plan(0, 3 if whole else 20, whole)))
            s.pay(_real(random, 1, 5) * (3 if whole else 1), size)
        lost = [] if switched else [(-coefficient, size, (cut,)) for coefficient, size in room]
        s.row([*((1, y) for y in flows), *room, *lost], upper=0)
        price = priced * _real(random, 0.2, 3)
        for y, (tail, head) in zip(flows, (ends, ends[::-1])):
            s.pay(price, y)
            balance[tail].append((-1, y))
            balance[head].append((1, y))
            if switched:
                s.variables[y].overrides.append((cut, 0))
    for node, terms in enumerate(balance):
        if node in (0, nodes // 2):
            s.row([*terms, (1, s.recourse(0, random.randint(12, 25)))], 0, 0)
        else:
            _balance(random, s, terms, _real(random, 0.5, 3), complete)
    return s


def grid(random):
    """Flows follow angles, with or without a reference bus. Lines and generators trip."""
    buses, s = random.randint(6, 9), Sketch(0)
    complete, anchored, whole = (random.random() < share for share in (0.75, 0.5, 0.3))
    angle = [s.recourse(0, 0) if anchored and not bus else s.recourse(-inf) for bus in range(buses)]
    balance, spread = [[] for _ in range(buses)], random.choice([0.5, 1.5])
    for tail, head in _mesh(random, buses, random.randint(12, 17)):
        limit, ease, out = random.randint(3, 10), round(10 ** random.uniform(0, spread), 2), _event(s)
        y = s.recourse(-limit, limit)
        s.row([(1, y), (-ease, angle[tail]), (ease, angle[head])], 0, 0, [(out, 0)])
        s.variables[y].overrides.append((out, 0))
        balance[tail].append((-1, y))
        balance[head].append((1, y))
    for bus in random.sample(range(buses), random.randint(3, 5)):
        size, made, step = s.plan(0, 4 if whole else 20, whole), s.recourse(), 5 if whole else 1
        s.row([(1, made), (-step, size), (step, size, (_event(s),))], upper=0)
        s.pay(step * _real(random, 1, 4), size)
        s.pay(_real(random, 0.5, 4), made)
        balance[bus].append((1, made))
    for terms in balance:
        _balance(random, s, terms, _real(random, 0.5, 3), complete)
    return s


def storage(random):
    """A store and contracts carry demand through periods in which it surges, or the supply fails or grows dear."""
    periods, s = random.randint(8, 20), Sketch(0)
    complete, dear, whole = (random.random() < share for share in (0.65, 0.35, 0.3))
    store, step = s.plan(0, 8 if whole else 40, whole), 4 if whole else 1
    s.pay(step * _real(random, 1, 4), store)
    contracts = [s.plan(0, 12, whole) for _ in range(random.randint(1, 4))]
    for contract in contracts:
        s.pay(_real(random, 3, 9), contract)
    kept, carried = random.choice([1, 0.95]), (step / 2, store)
    for period in range(periods):
        bought, level, contract = s.recourse(), s.recourse(), contracts[period % len(contracts)]
        s.pay(_real(random, 1, 5), bought)
        s.pay(0.1, level)
        s.row([(1, level), (-step, store)], upper=0)
        if dear:
            s.pay(_real(random, 2, 9), bought, (_event(s),))
        s.row([(1, bought), (-1, contract), *([] if dear else [(1, contract, (_event(s),))])], upper=0)
        terms = [(1, bought), carried, (-1, level), (-_real(random, 1, 4), None, (_event(s),))]
        _balance(random, s, terms, _real(random, 1, 5), complete)
        carried = kept, level
    return s


def shifts(random):
    """Integer recourse: extra staff are hired by the head once it is known where demand surges and who is absent."""
    count, s = random.randint(4, 5), Sketch(0, budget=2)
    staff, hired = [s.plan(0, 3, True) for _ in range(count)], [s.recourse(0, 3, True) for _ in range(count)]
    for x, extra in zip(staff, hired):
        s.pay(_real(random, 4, 9), x)
        s.pay(_real(random, 6, 14), extra)
        hours = s.recourse()
        s.pay(_real(random, 0, 1), hours)
        s.row([(1, hours), (-3, x), (1, x, (_event(s),)), (-random.randint(2, 4), extra)], upper=0)
        surges = [(-random.randint(1, 4), None, (_event(s),)) for _ in range(3 if count == 4 else 2)]
        _balance(random, s, [(1, hours), *surges], random.randint(2, 7), random.random() < 0.8)
    if random.random() < 0.5:
        s.row([(1, extra) for extra in hired], upper=random.randint(2, 4))
    return s


FAMILIES = {build.__name__: build for build in (facility, capacity, network, grid, storage, shifts)}
_DRAWN = ["facility", "capacity", "network", "grid", "storage"] * 5 + ["shifts"]


def draw(seed, family=None):
    """The name of the family, and a sketch."""
    family, random = family or Random(f"medium family {seed}").choice(_DRAWN), Random(f"medium {seed}")
    s = FAMILIES[family](random)
    events = range(s.events)
    if s.budget is None:
        deep = sum(comb(s.events, count) for count in range(4)) <= MOST_SCENARIOS and random.random() < 0.25
        s.budget = 3 if deep else 2
    if random.random() < 0.2:
        s.set_rows.append(Row([Term(1, None, (e,)) for e in random.sample(events, s.events // 3)], upper=1))
    if random.random() < 0.3:
        protectors, free = [s.plan(0, 1, True) for _ in range(random.randint(2, 3))], random.random() < 0.3
        for by in protectors:
            s.pay(0 if free else random.randint(2, 20), by)
            s.protection += [(event, by) for event in random.sample(events, random.randint(1, 4))]
        if free or random.random() < 0.4:
            s.row([(1, by) for by in protectors], upper=1)
    s.weight = random.choice([0.25, 0.5, 0.9]) if random.random() < 0.2 else 0.0
    s.cost = [term for term in s.cost if term.coefficient]
    return family, s


def _event(s):
    s.events += 1
    return s.events - 1


def _real(random, low, high):
    return round(random.uniform(low, high), 2)


def _mesh(random, nodes, links):
    """A ring, a chord from each node, and further links at random."""
    regular = [(node, (node + reach) % nodes) for reach in (1, 2) for node in range(nodes)]
    return (regular + [tuple(random.sample(range(nodes), 2)) for _ in range(links)])[:links]


def _balance(random, s, terms, demand, complete):
    """The recourse is complete if demand may go unmet at a price."""
    if complete:
        terms = [*terms, (1, short := s.recourse())]
        s.pay(random.randint(15, 60), short)
    s.row(terms, demand, demand)

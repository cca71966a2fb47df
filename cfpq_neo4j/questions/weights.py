"""What the whole graph says about the weights that a plan measures, where only a part may have been read."""

from dataclasses import replace

import numpy as np

from ..arrays import Mask
from ..budget import Budget
from ..engine.moves.weights import unweighted, weight_values
from ..errors import InputError, suggestion
from ..graph.graph import ArrayGraph
from ..graph.reader import Fetch, PropertyOf, Reader
from ..plan import Measure, Plan
from ..plan.needs import EdgeNeed, Needs
from ..values.conditions import Names, show_names


def with_weights(graph: ArrayGraph, plan: Plan, reader: Reader, budget: Budget) -> ArrayGraph:
    """The graph, with what the engine needs to tell a missing weight from a type or label that has none.

    Raises `InputError` if nothing in a measured pattern has the weight.
    """
    for measure in dict.fromkeys(plan.measures()):
        if measure.property is None or weight_values(measure, graph).present.all():
            continue
        known = reader.vocabulary(budget).properties
        if _is_misnamed(measure, graph, reader, budget):
            raise InputError(_no_weight(measure) + suggestion(measure.property, known - {measure.property}))
        if measure.property in known:
            labelled = _with_all_labels(graph, reader, budget) if measure.of_nodes else graph
            graph = _with_weighted(labelled, measure, reader, budget)
    return graph


def _is_misnamed(measure: Measure, graph: ArrayGraph, reader: Reader, budget: Budget) -> bool:
    name, seen = str(measure.property), _have_weight(measure, graph)
    if name not in reader.vocabulary(budget).properties:
        # Even a path without a step has a node.
        return measure.of_nodes or len(seen) > 0
    if seen.any() or not len(seen):
        return False
    if not measure.of_nodes:
        return not reader.kinds([PropertyOf(name, False, each.types) for each in measure.edges], budget)
    whole = Needs(tuple(EdgeNeed(each.types) for each in measure.edges), node_properties=frozenset({name}))
    return not _have_weight(measure, reader.fetch(Fetch(whole), budget).graph).any()


def _have_weight(measure: Measure, graph: ArrayGraph) -> Mask:
    """For each relationship of the pattern's types, whether it or, for a weight of nodes, an end has it."""
    present = weight_values(measure, graph).present
    if measure.of_nodes:
        present = present[graph.sources] | present[graph.targets]
    return np.concatenate([present[:0], *(present[graph.edges_of(each.types)] for each in measure.edges)])


def _no_weight(measure: Measure) -> str:
    types = " or ".join(dict.fromkeys(f":{show_names(each.types)}" for each in measure.edges))
    owner = "node on the paths of this pattern" if measure.of_nodes else f"{types} relationship"
    return f"No {owner} has the property `{measure.property}`, so {measure.show()} has nothing to measure."


def _with_all_labels(graph: ArrayGraph, reader: Reader, budget: Budget) -> ArrayGraph:
    if not (unread := reader.vocabulary(budget).labels.difference(graph.labels)):
        return graph
    labels = reader.fetch(Fetch(Needs(labels=unread), graph.node_ids), budget).graph.labels
    return replace(graph, labels={**graph.labels, **dict(sorted(labels.items()))})


def _with_weighted(graph: ArrayGraph, measure: Measure, reader: Reader, budget: Budget) -> ArrayGraph:
    """Each question may cost a scan, so it asks only about what was read, and never with the weight."""
    name = str(measure.property)
    asked = [PropertyOf(name, measure.of_nodes, Names((each,))) for each in unweighted(measure, graph)]
    found = sorted((each.owners.names[0], name) for each in reader.kinds(asked, budget))
    # The engine keeps its indexes for as long as a graph stays the same object.
    return replace(graph, weighted=(*graph.weighted, *found)) if found else graph

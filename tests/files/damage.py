"""The ways to damage one entry of a model file."""

import itertools
import json
import random

CHANGES = ("drop", "double", None, "x", True, -1, 0, 0.5, 10**12, 1e308, [], {}, [[1]])


def places(node, path):
    """Of a list, only the first item and the last."""
    keys = node if isinstance(node, dict) else {0, len(node) - 1} if node else ()
    for key in keys:
        yield (*path, key)
        if isinstance(node[key], dict | list):
            yield from places(node[key], (*path, key))


def changed(text, path, change):
    parent = document = json.loads(text)
    for key in path[:-1]:
        parent = parent[key]
    if change == "drop":
        del parent[path[-1]]
    elif change == "double":
        own = parent[path[-1]]
        parent[path[-1]] = 2 * own if isinstance(own, list) else [own, own]
    else:
        parent[path[-1]] = change
    return json.dumps(document).encode()


def damaged(text, most=None):
    """Each place with what was done there, and the file's new content."""
    ways = list(itertools.product(places(json.loads(text)["model"], ("model",)), CHANGES))
    random.Random(0).shuffle(ways)
    for path, change in ways[:most]:
        yield (*path, change), changed(text, path, change)

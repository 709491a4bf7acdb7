"""A check of routes against raw turn restrictions, which shares no code with the reader."""

from collections import defaultdict
from itertools import groupby

import osmium


class RawRules:
    """The restrictions in a file that bind cars at all hours."""

    def __init__(self, path):
        self.by_way = defaultdict(list)
        for relation in osmium.FileProcessor(str(path), osmium.osm.RELATION):
            kind = relation.tags.get("restriction")
            if not kind or "motorcar" in relation.tags.get("except", ""):
                continue
            roles = defaultdict(list)
            for member in relation.members:
                roles[member.role, member.type].append(member.ref)
            for way in roles["from", "w"]:
                rule = relation.id, kind, roles["via", "n"], roles["via", "w"], roles["to", "w"]
                self.by_way[way].append(rule)

    def broken(self, route):
        """The ids of the relations broken by a route, given as (way, last node) for each link."""
        return {
            relation
            for start, (way, node) in enumerate(route[:-1])
            for relation, kind, *rule in self.by_way.get(way, ())
            if _breaks(kind, *rule, node, route[start + 1 :])
        }


def _breaks(kind, via_nodes, via_ways, targets, node, rest):
    if via_nodes:
        return node in via_nodes and (rest[0][0] in targets) == kind.startswith("no_")
    driven = [way for way, _ in groupby(way for way, _ in rest)]
    if driven[0] not in via_ways:
        return False
    over = set(driven[: len(via_ways)]) == set(via_ways) and len(driven) > len(via_ways)
    return over and (driven[len(via_ways)] in targets) == kind.startswith("no_")

"""A slow and literal APFA search, written from the definitions, to check the fast one against."""

import math
from collections import Counter
from itertools import combinations

TIE = 1e-9


def split(node):
    """A node is a Counter of futures; its children by symbol."""
    children = {}
    for future, weight in node.items():
        children.setdefault(future[0], Counter())[future[1:]] += weight
    return dict(sorted(children.items()))


def deviance_and_df(v, w, depth):
    if depth == 0:
        return 0.0, 0
    rows = split(v), split(w)
    symbols = set(rows[0]) | set(rows[1])
    g2, df = 0.0, len(symbols) - 1
    for symbol in symbols:
        column_total = sum(row[symbol].total() for row in rows if symbol in row)
        for node, row in zip((v, w), rows, strict=True):
            if symbol in row:
                expected = node.total() * column_total / (v.total() + w.total())
                g2 += 2 * row[symbol].total() * math.log(row[symbol].total() / expected)
        if symbol in rows[0] and symbol in rows[1]:
            more = deviance_and_df(rows[0][symbol], rows[1][symbol], depth - 1)
            g2, df = g2 + more[0], df + more[1]
    return g2, df


def largest_difference(v, w, depth):
    differences = Counter()
    for node, sign in ((v, 1), (w, -1)):
        for future, weight in node.items():
            for length in range(1, depth + 1):
                differences[future[:length]] += sign * weight / node.total()
    return max(map(abs, differences.values()))


def pair_score(v, w, depth, alpha, m, b):
    if alpha is not None:
        g2, df = deviance_and_df(v, w, depth)
        return g2 - alpha * df if g2 - alpha * df <= TIE else math.inf
    score = largest_difference(v, w, depth)
    threshold = m * math.sqrt(1 / v.total() + 1 / w.total()) + b
    return score if score < threshold - TIE else math.inf


def search(X, weights, alpha=None, m=1.0, b=0.0, horizon=None, same_symbol=False, absorbing=()):
    """Return the edges as (source, target, symbol, count); Beagle's rule if alpha is None."""
    root = Counter()
    for row, weight in zip(X.tolist(), weights, strict=True):
        if weight > 0:
            root[tuple(row)] += weight
    nodes, offset, edges = [root], 0, []
    for remaining in range(X.shape[1] - 1, -1, -1):
        opened = [
            {"futures": child, "symbol": symbol, "edges": [(offset + i, symbol, child.total())]}
            for i, node in enumerate(nodes)
            for symbol, child in split(node).items()
        ]
        opened.sort(key=lambda node: -node["futures"].total())
        depth = min(remaining, horizon or remaining)
        while len(opened) > 1:
            best, pair = math.inf, None if remaining else (0, 1)
            for (i, v), (j, w) in combinations(enumerate(opened), 2) if remaining else ():
                are_apart = same_symbol or v["symbol"] in absorbing or w["symbol"] in absorbing
                if v["symbol"] == w["symbol"] or not are_apart:
                    score = pair_score(v["futures"], w["futures"], depth, alpha, m, b)
                    if score < best - TIE:
                        best, pair = score, (i, j)
            if pair is None:
                break
            absorbed = opened.pop(pair[1])
            opened[pair[0]]["futures"] += absorbed["futures"]
            opened[pair[0]]["edges"] += absorbed["edges"]
        offset += len(nodes)
        for i, node in enumerate(opened):
            edges += [(source, offset + i, x, count) for source, x, count in node["edges"]]
        nodes = [node["futures"] for node in opened]
    return sorted(edges, key=lambda edge: (edge[0], edge[2]))

"""The shape of a query, mended before its expressions are: names of columns, ordering, UNNEST and TRY."""

from sqlglot import exp

from local.query.rules import is_aggregate
from local.query.template import not_here

UNNAMED = "_col?"
"""Starts the name of a column that has none, and whose place in the result only DuckDB knows."""


def mend(query: exp.Query) -> None:
    for number, node in enumerate(list(query.walk())):
        if isinstance(node, exp.Select):
            _order_by_outputs(node)
            _keep_ties(node)
            _put_keys_first(node)
            _name_columns(node, query)
        elif isinstance(node, exp.Values) and isinstance(node.parent, exp.From | exp.Join) and not node.alias:
            names = [exp.to_identifier(f"{UNNAMED}{n}") for n, _ in enumerate(node.expressions[0].expressions)]
            node.set("alias", exp.TableAlias(this=exp.to_identifier(f"_values{number}"), columns=names))
    for node in reversed(list(query.walk())):
        if isinstance(node, exp.Try):
            _keep_out_of_try(node)
        elif isinstance(node, exp.Lambda):
            _rename_parameters(node)
        elif isinstance(node, exp.Unnest) and len(node.alias_column_names) > 1:
            _unnest_columns(node)
        elif isinstance(node, exp.LimitOptions) and node.args.get("with_ties"):
            raise not_here("WITH TIES after DISTINCT, OFFSET or a set operation", "Filter on rank() instead")


def _name_columns(select: exp.Select, query: exp.Query) -> None:
    placed = select.selects is query.selects and not select.is_star
    for position, selected in enumerate(select.selects):
        bare = selected.unnest() if isinstance(selected, exp.Paren) else selected
        if not isinstance(bare, exp.Alias | exp.Column | exp.Dot | exp.Star):
            selected.replace(exp.alias_(selected.copy(), f"{'_col' if placed else UNNAMED}{position}"))


def _order_by_outputs(select: exp.Select) -> None:
    """Within an expression of ORDER BY, Athena takes a name for the result's column and DuckDB for the table's."""
    outputs = {each.alias.lower(): each.this for each in select.selects if isinstance(each, exp.Alias)}
    for key in order.expressions if (order := select.args.get("order")) else []:
        if isinstance(key.this, exp.Column) or (select.args.get("distinct") and key.this in outputs.values()):
            continue
        for node in list(key.walk(prune=lambda node: is_aggregate(node) or isinstance(node, exp.Query))):
            if isinstance(node, exp.Column) and not node.table and node.name.lower() in outputs:
                node.replace(exp.paren(outputs[node.name.lower()]))


def _keep_ties(select: exp.Select) -> None:
    fetch, order = select.args.get("limit"), select.args.get("order")
    options = fetch and fetch.args.get("limit_options")
    if not (fetch and order and options and options.args.get("with_ties")):
        return
    if select.args.get("distinct") or select.args.get("offset"):
        return
    ranked = order.copy()
    outputs = {each.alias_or_name.lower(): each for each in select.selects} | dict(enumerate(select.selects, 1))
    for key in ranked.expressions:
        bare = isinstance(key.this, exp.Column) and not key.this.table
        if output := outputs.get(int(key.name) if key.this.is_int else key.this.name.lower() if bare else ""):
            key.set("this", output.unalias().copy())
    rank = exp.Window(this=exp.Rank(), order=ranked)
    select.qualify(exp.LTE(this=rank, expression=fetch.pop().args.get("count") or exp.Literal.number(1)), copy=False)


def _put_keys_first(select: exp.Select) -> None:
    """Athena's `*` starts with the columns of USING."""
    joins = select.args.get("joins") or []
    keys = [key.name for join in joins[:1] for key in join.args.get("using") or []]
    if keys and all(join.args.get("using") == joins[0].args.get("using") for join in joins):
        for star in [each for each in select.selects if isinstance(each, exp.Star) and not any(each.args.values())]:
            star.replace([*map(exp.column, keys), exp.Star(except_=list(map(exp.column, keys)))])


def _rename_parameters(function: exp.Lambda) -> None:
    """In places DuckDB takes a parameter for the column of the same name."""
    names = {parameter.name.lower() for parameter in function.expressions}
    for name in function.find_all(exp.Identifier):
        field = isinstance(name.parent, exp.Column) or (isinstance(name.parent, exp.Dot) and name.arg_key != "this")
        if name.name.lower() in names and not field:
            name.set("this", f"_p_{name.name.lower()}")


def _keep_out_of_try(node: exp.Try) -> None:
    """DuckDB's TRY takes no aggregate, window or subquery, so their results are handed to it."""

    def is_outer(part: exp.Expr) -> bool:
        return is_aggregate(part) or isinstance(part, exp.Window | exp.Filter | exp.Subquery)

    whole: exp.Expr = node
    for number, part in enumerate([part for part in node.walk(prune=is_outer) if is_outer(part)]):
        name = exp.to_identifier(f"_t{number}")
        part.replace(name.copy())
        holder = whole.replace(exp.Anonymous(this="list_extract"))
        taking = exp.Lambda(this=whole, expressions=[name])
        results = exp.Anonymous(this="list_transform", expressions=[exp.Array(expressions=[part]), taking])
        holder.set("expressions", [results, exp.Literal.number(1)])
        whole = holder


def _unnest_columns(node: exp.Unnest) -> None:
    """Of a map, of rows or of several arrays. In a select list, DuckDB's unnest goes through arrays side by side."""
    alias, place = node.args["alias"], node.args.get("offset")
    arrays = [
        exp.Anonymous(this="map_entries", expressions=[each]) if _is_map(each) else each for each in node.expressions
    ]
    depth = exp.Var(this=f"max_depth := {2 if len(alias.columns) > len(arrays) else 1}")
    columns = [exp.Anonymous(this="unnest", expressions=[array.copy(), depth.copy()]) for array in arrays]
    if isinstance(place, exp.Identifier):
        places = [
            exp.Anonymous(this="generate_subscripts", expressions=[a.copy(), exp.Literal.number(1)]) for a in arrays
        ]
        columns.append(
            exp.Anonymous(this="list_max", expressions=[exp.Anonymous(this="list_value", expressions=places)])
        )
        alias.append("columns", place)
    node.replace(exp.Subquery(this=exp.Select(expressions=columns), alias=alias))


def _is_map(value: exp.Expr) -> bool:
    names = ("map_agg", "map_filter", "split_to_map", "transform_keys", "transform_values", "histogram", "map_concat")
    return value.meta.get("type") == exp.DataType.Type.MAP or isinstance(value, exp.Map) or value.name.lower() in names

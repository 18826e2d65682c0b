"""Rewrites a query's column names, ordering, UNNEST and TRY. This runs before its expressions are translated."""

from sqlglot import exp

from local.query.rules import is_aggregate
from local.query.template import unsupported_error

UNNAMED_PREFIX = "_col?"
"""The name prefix of an unnamed column whose position in the result is not known until DuckDB runs the query."""


def rewrite_clauses(query: exp.Query) -> None:
    for number, node in enumerate(list(query.walk())):
        if isinstance(node, exp.Select):
            _order_by_outputs(node)
            _rewrite_with_ties(node)
            _put_keys_first(node)
            _name_columns(node, query)
        elif isinstance(node, exp.Values) and isinstance(node.parent, exp.From | exp.Join) and not node.alias:
            names = [exp.to_identifier(f"{UNNAMED_PREFIX}{n}") for n, _ in enumerate(node.expressions[0].expressions)]
            node.set("alias", exp.TableAlias(this=exp.to_identifier(f"_values{number}"), columns=names))
    for node in reversed(list(query.walk())):
        if isinstance(node, exp.Try):
            _hoist_out_of_try(node)
        elif isinstance(node, exp.Lambda):
            _rename_parameters(node)
        elif isinstance(node, exp.Unnest) and len(node.alias_column_names) > 1:
            _unnest_columns(node)
        elif isinstance(node, exp.LimitOptions) and node.args.get("with_ties"):
            raise unsupported_error("WITH TIES after DISTINCT, OFFSET or a set operation", "Filter on rank() instead")


def _name_columns(select: exp.Select, query: exp.Query) -> None:
    has_known_positions = select.selects is query.selects and not select.is_star
    for position, selected in enumerate(select.selects):
        bare = selected.unnest() if isinstance(selected, exp.Paren) else selected
        if not isinstance(bare, exp.Alias | exp.Column | exp.Dot | exp.Star):
            selected.replace(
                exp.alias_(selected.copy(), f"{'_col' if has_known_positions else UNNAMED_PREFIX}{position}")
            )


def _order_by_outputs(select: exp.Select) -> None:
    """
    Inlines aliases in ORDER BY expressions. Athena resolves a name there to the output column, DuckDB to the input.
    """
    outputs = {selected.alias.lower(): selected.this for selected in select.selects if isinstance(selected, exp.Alias)}
    order = select.args.get("order")
    if not order:
        return
    for key in order.expressions:
        if isinstance(key.this, exp.Column) or (select.args.get("distinct") and key.this in outputs.values()):
            continue
        for node in list(key.walk(prune=lambda node: is_aggregate(node) or isinstance(node, exp.Query))):
            if isinstance(node, exp.Column) and not node.table and node.name.lower() in outputs:
                node.replace(exp.paren(outputs[node.name.lower()]))


def _rewrite_with_ties(select: exp.Select) -> None:
    fetch, order = select.args.get("limit"), select.args.get("order")
    options = fetch and fetch.args.get("limit_options")
    if not (fetch and order and options and options.args.get("with_ties")):
        return
    if select.args.get("distinct") or select.args.get("offset"):
        return
    ranked = order.copy()
    outputs = {selected.alias_or_name.lower(): selected for selected in select.selects} | dict(
        enumerate(select.selects, 1)
    )
    for key in ranked.expressions:
        reference: int | str = ""
        if key.this.is_int:
            reference = int(key.name)
        elif isinstance(key.this, exp.Column) and not key.this.table:
            reference = key.this.name.lower()
        if output := outputs.get(reference):
            key.set("this", output.unalias().copy())
    rank = exp.Window(this=exp.Rank(), order=ranked)
    select.qualify(exp.LTE(this=rank, expression=fetch.pop().args.get("count") or exp.Literal.number(1)), copy=False)


def _put_keys_first(select: exp.Select) -> None:
    """Moves the USING columns to the front of `*`, as Athena does."""
    joins = select.args.get("joins") or []
    keys = [key.name for join in joins[:1] for key in join.args.get("using") or []]
    if keys and all(join.args.get("using") == joins[0].args.get("using") for join in joins):
        for star in [
            selected
            for selected in select.selects
            if isinstance(selected, exp.Star) and not any(selected.args.values())
        ]:
            star.replace([*map(exp.column, keys), exp.Star(except_=list(map(exp.column, keys)))])


def _rename_parameters(function: exp.Lambda) -> None:
    """Renames a lambda's parameters, because DuckDB sometimes resolves a parameter to a column of the same name."""
    names = {parameter.name.lower() for parameter in function.expressions}
    for name in function.find_all(exp.Identifier):
        field = isinstance(name.parent, exp.Column) or (isinstance(name.parent, exp.Dot) and name.arg_key != "this")
        if name.name.lower() in names and not field:
            name.set("this", f"_p_{name.name.lower()}")


def _hoist_out_of_try(node: exp.Try) -> None:
    """Computes aggregates, windows and subqueries outside TRY and passes in their results, as DuckDB requires."""

    def is_outer(part: exp.Expr) -> bool:
        return is_aggregate(part) or isinstance(part, exp.Window | exp.Filter | exp.Subquery)

    outermost: exp.Expr = node
    for number, part in enumerate([part for part in node.walk(prune=is_outer) if is_outer(part)]):
        name = exp.to_identifier(f"_t{number}")
        part.replace(name.copy())
        holder = outermost.replace(exp.Anonymous(this="list_extract"))
        function = exp.Lambda(this=outermost, expressions=[name])
        results = exp.Anonymous(this="list_transform", expressions=[exp.Array(expressions=[part]), function])
        holder.set("expressions", [results, exp.Literal.number(1)])
        outermost = holder


def _unnest_columns(node: exp.Unnest) -> None:
    """Rewrites UNNEST of a map, of rows or of several arrays. In a select list, DuckDB unnests arrays side by side."""
    alias, ordinality = node.args["alias"], node.args.get("offset")
    arrays = [
        exp.Anonymous(this="map_entries", expressions=[argument]) if _is_map(argument) else argument
        for argument in node.expressions
    ]
    depth = exp.Var(this=f"max_depth := {2 if len(alias.columns) > len(arrays) else 1}")
    columns = [exp.Anonymous(this="unnest", expressions=[array.copy(), depth.copy()]) for array in arrays]
    if isinstance(ordinality, exp.Identifier):
        subscripts = [
            exp.Anonymous(this="generate_subscripts", expressions=[array.copy(), exp.Literal.number(1)])
            for array in arrays
        ]
        columns.append(
            exp.Anonymous(this="list_max", expressions=[exp.Anonymous(this="list_value", expressions=subscripts)])
        )
        alias.append("columns", ordinality)
    node.replace(exp.Subquery(this=exp.Select(expressions=columns), alias=alias))


def _is_map(value: exp.Expr) -> bool:
    names = ("map_agg", "map_filter", "split_to_map", "transform_keys", "transform_values", "histogram", "map_concat")
    return value.meta.get("type") == exp.DataType.Type.MAP or isinstance(value, exp.Map) or value.name.lower() in names

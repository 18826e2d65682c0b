SELECT orders.order_id, order_line.product_id, orders.ordered_on, orders.customer_id, customer.tier, customer.city,
    order_line.quantity * order_line.price AS amount
FROM order_line
INNER JOIN orders ON orders.order_id = order_line.order_id
LEFT JOIN customer_dimension_history AS customer
    ON customer.customer_id = orders.customer_id AND orders.ordered_on BETWEEN customer.active_from AND customer.active_to

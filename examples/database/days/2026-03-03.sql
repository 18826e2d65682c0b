SET search_path = shop;

-- The first customer reaches the gold tier, and orders at a new price.
UPDATE customer SET tier = 'gold', last_update = '2026-03-03' WHERE customer_id = 1;
UPDATE product SET price = 5.00 WHERE product_id = 1;
INSERT INTO orders VALUES (4, 1, '2026-03-03', 'open');
INSERT INTO order_line VALUES (4, 1, 1, 5.00);

-- The second customer closes their account, and a city is renamed.
DELETE FROM customer WHERE customer_id = 2;
UPDATE city SET name = 'Corven Bay', last_update = '2026-03-03' WHERE city_id = 3;

SET search_path = shop;

-- The first customer moves to another city, and orders again.
UPDATE address SET street = '9 Station Road', city_id = 2, last_update = '2026-03-02' WHERE address_id = 1;
INSERT INTO orders VALUES (3, 1, '2026-03-02', 'open');
INSERT INTO order_line VALUES (3, 2, 4, 3.00);

UPDATE orders SET status = 'paid' WHERE order_id = 2;
INSERT INTO payment VALUES (2, 2, 24.00, '2026-03-02');

-- A nightly job touches every customer and changes nothing else. This opens no version.
UPDATE customer SET last_update = '2026-03-02';

-- A made-up shop. Every person, address and sale in it is invented.
CREATE SCHEMA shop;
SET search_path = shop;

CREATE TABLE country (country_id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE city (
    city_id int PRIMARY KEY, name text NOT NULL, country_id int NOT NULL, last_update timestamp DEFAULT '2026-03-01'
);
CREATE TABLE address (
    address_id int PRIMARY KEY, street text NOT NULL, city_id int NOT NULL, last_update timestamp DEFAULT '2026-03-01'
);
CREATE TABLE customer (
    customer_id int PRIMARY KEY, name text NOT NULL, email text, tier text NOT NULL, address_id int NOT NULL,
    last_update timestamp DEFAULT '2026-03-01'
);
CREATE TABLE staff (staff_id int PRIMARY KEY, name text NOT NULL, password text NOT NULL);
CREATE TABLE category (code text NOT NULL UNIQUE, name text NOT NULL);
CREATE TABLE product (product_id int PRIMARY KEY, name text NOT NULL, category text NOT NULL, price numeric(8,2));
CREATE TABLE orders (order_id int PRIMARY KEY, customer_id int NOT NULL, ordered_on date NOT NULL, status text);
CREATE TABLE order_line (
    order_id int, product_id int, quantity int NOT NULL, price numeric(8,2) NOT NULL, PRIMARY KEY (order_id, product_id)
);
CREATE TABLE payment (
    payment_id int, order_id int NOT NULL, amount numeric(8,2) NOT NULL, paid_on date, PRIMARY KEY (payment_id, paid_on)
) PARTITION BY RANGE (paid_on);
CREATE TABLE payment_2025 PARTITION OF payment FOR VALUES FROM ('2025-01-01') TO ('2026-01-01');
CREATE TABLE payment_2026 PARTITION OF payment FOR VALUES FROM ('2026-01-01') TO ('2027-01-01');
CREATE VIEW open_orders AS SELECT * FROM orders WHERE status = 'open';

COMMENT ON TABLE customer IS 'People who have an account';
COMMENT ON COLUMN customer.tier IS 'The loyalty tier: basic or gold';
COMMENT ON COLUMN order_line.price IS 'The price of one unit when it was ordered';

INSERT INTO country VALUES (1, 'Norland'), (2, 'Southmark');
INSERT INTO city VALUES (1, 'Ashby', 1), (2, 'Brookfield', 1), (3, 'Corven', 2);
INSERT INTO address VALUES (1, '1 Mill Lane', 1), (2, '2 High Street', 2), (3, '3 Quay Road', 3);
INSERT INTO customer VALUES
    (1, 'Customer One', 'one@example.org', 'basic', 1),
    (2, 'Customer Two', 'two@example.org', 'basic', 2),
    (3, 'Customer Three', 'three@example.org', 'gold', 3);
INSERT INTO staff VALUES (1, 'Clerk One', 'made-up-hash-1'), (2, 'Clerk Two', 'made-up-hash-2');
INSERT INTO category VALUES ('tea', 'Tea'), ('pot', 'Pots');
INSERT INTO product VALUES (1, 'Green tea', 'tea', 4.50), (2, 'Black tea', 'tea', 3.00), (3, 'Teapot', 'pot', 24.00);
INSERT INTO orders VALUES (1, 1, '2026-03-01', 'paid'), (2, 3, '2026-03-01', 'open');
INSERT INTO order_line VALUES (1, 1, 2, 4.50), (2, 3, 1, 24.00);
INSERT INTO payment VALUES (1, 1, 9.00, '2026-03-01');

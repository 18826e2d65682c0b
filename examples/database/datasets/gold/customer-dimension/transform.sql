SELECT customer.customer_id, customer.name, customer.tier, address.street, city.name AS city
FROM customer
LEFT JOIN address ON address.address_id = customer.address_id
LEFT JOIN city ON city.city_id = address.city_id

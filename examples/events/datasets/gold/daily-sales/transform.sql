SELECT sold_on, country, count(*) AS purchases, sum(amount) AS revenue
FROM purchases
GROUP BY sold_on, country

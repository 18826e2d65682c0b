SELECT event_id, user_id, date(occurred_at) AS sold_on, country, CAST(amount AS decimal(10, 2)) AS amount
FROM user_events
WHERE event_type = 'purchase'

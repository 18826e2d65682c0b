-- Other sources in RXNSAT format codes differently, and may assign one code to several products.
SELECT DISTINCT rxcui, atv AS ndc_11, str, tty
FROM rxnsat
JOIN rxnorm_products USING (rxcui)
WHERE atn = 'NDC' AND sab = 'RXNORM' AND suppress = 'N'

-- An RxClass item applies to the concept that it names, whichever ingredient's reply listed it.
WITH concepts AS (
  SELECT rxcui, tty, explode(array_append(ingredient_rxcuis, rxcui)) AS concept FROM rxnorm_products
)

SELECT concepts.rxcui, class_id, class_type, rela, rela_source, min(class_name) AS class_name, concepts.tty
FROM concepts
JOIN rxclass ON rxclass.rxcui = concept
GROUP BY ALL

WITH concepts AS (
  -- A concept has one atom of its main type. E marks a drug without a quantity, which a pack may still contain.
  SELECT
    rxcui,
    min(tty) FILTER (WHERE tty != 'PSN') AS tty,
    min(str) FILTER (WHERE tty != 'PSN') AS name,
    min(str) FILTER (WHERE tty = 'PSN') AS psn,
    any(tty != 'PSN' AND suppress = 'N' AND cvf <=> '4096') AS prescribable
  FROM rxnconso
  WHERE sab = 'RXNORM'
    AND suppress IN ('N', 'E')
    AND tty IN ('SCD', 'SBD', 'GPCK', 'BPCK', 'SCDC', 'IN', 'PIN', 'MIN', 'BN', 'DF', 'SCDF', 'SBDF', 'PSN')
  GROUP BY rxcui
),

links AS (
  -- A row reads "RXCUI2 RELA RXCUI1". RXNREL leaves SUPPRESS empty, so filtering on N would drop every relationship.
  -- One RELA leads to several types (an SBD's "ingredient" is its brand), so each step names its target type.
  SELECT rxcui2 AS source, rela || ' ' || tty AS step, rxcui AS target, name
  FROM rxnrel
  JOIN concepts ON rxcui = rxcui1
  WHERE sab = 'RXNORM'
    AND rela IN ('contains', 'consists_of', 'tradename_of', 'has_tradename', 'has_ingredient', 'has_ingredients',
                 'has_precise_ingredient', 'has_part', 'has_dose_form', 'isa')
    AND (prescribable OR rela != 'has_tradename')
),

drugs AS (
  -- Pairs each product with itself, and each pack with its contents as well.
  SELECT rxcui, tty, concepts.name AS str, psn, explode(array(rxcui, target)) AS drug
  FROM concepts
  LEFT JOIN links ON source = rxcui AND step IN ('contains SCD', 'contains SBD')
  WHERE tty IN ('SCD', 'SBD', 'GPCK', 'BPCK') AND prescribable
),

near AS (
  -- Lists each of those drugs, and the directly related concepts that describe it.
  SELECT rxcui, tty, str, psn,
    inline(array(struct(drug AS node, '' AS node_name), struct(target AS node, links.name AS node_name)))
  FROM drugs
  LEFT JOIN links
    ON source = drug
    AND step IN ('consists_of SCDC', 'has_ingredients MIN', 'tradename_of SCD', 'has_tradename SBD')
),

facts AS (
  SELECT near.*, step, target, name, atn, atv, tty IN ('GPCK', 'BPCK') AS is_pack, node = near.rxcui AS is_own,
    -- Where several concepts qualify, the one with the lowest number is chosen.
    struct(bigint(target) AS number, target AS rxcui, name) AS concept
  FROM near
  LEFT JOIN links ON source = node
  LEFT JOIN (
    SELECT rxcui AS owner, atn, atv FROM rxnsat WHERE sab = 'RXNORM' AND atn IN ('RXN_AVAILABLE_STRENGTH', 'RXN_STRENGTH')
  ) ON owner = node
),

gathered AS (
  SELECT
    rxcui, tty, str, psn,
    min(atv) FILTER (WHERE atn = 'RXN_AVAILABLE_STRENGTH' AND is_own) AS strength,
    collect_set(struct(lower(node_name) AS component, atv)) FILTER (WHERE atn = 'RXN_STRENGTH' AND NOT is_pack) AS parts,
    collect_set(lower(name)) FILTER (WHERE step IN ('has_ingredient IN', 'has_part IN')) AS ingredients,
    collect_set(name) FILTER (WHERE step = 'has_ingredient BN' AND NOT is_pack) AS brands,
    -- A pack's brand appears only in the last brackets of its name.
    collect_set(nullif(regexp_extract(if(tty = 'BPCK', str, name), r'\[([^\[\]]+)\]$'), ''))
      FILTER (WHERE tty = 'BPCK' OR step = 'has_tradename BPCK') AS pack_brands,
    -- A pack's own form is just "Pack".
    collect_set(name) FILTER (WHERE step = 'has_dose_form DF' AND NOT (is_pack AND is_own)) AS forms,
    min(concept) FILTER (WHERE step = 'isa SCDF' AND NOT is_pack) AS scdf,
    min(concept) FILTER (WHERE step = 'isa SBDF' AND is_own) AS sbdf,
    min(concept) FILTER (WHERE step = 'has_tradename SBD' AND is_own) AS sbd,
    min(concept) FILTER (WHERE step = 'has_tradename BPCK' AND is_own) AS bpck,
    collect_set(target)
      FILTER (WHERE step IN ('has_ingredient IN', 'has_part IN', 'has_precise_ingredient PIN', 'has_ingredients MIN'))
      AS ingredient_rxcuis
  FROM facts
  GROUP BY rxcui, tty, str, psn
)

SELECT
  rxcui,
  tty,
  str,
  psn,
  coalesce(strength, nullif(array_join(array_sort(parts).atv, ' / '), '')) AS strength,
  nullif(array_join(array_sort(ingredients), ' / '), '') AS ingredient_names,
  nullif(array_join(array_sort(array_union(brands, pack_brands)), ' / '), '') AS brand_names,
  nullif(array_join(array_sort(forms), ' / '), '') AS dosage_forms,
  size(ingredients) > 1 AS multi_ingredient,
  scdf.rxcui AS scdf_rxcui,
  scdf.name AS scdf_name,
  sbdf.rxcui AS sbdf_rxcui,
  sbdf.name AS sbdf_name,
  sbd.rxcui AS sbd_rxcui,
  bpck.rxcui AS bpck_rxcui,
  array_sort(ingredient_rxcuis) AS ingredient_rxcuis
FROM gathered

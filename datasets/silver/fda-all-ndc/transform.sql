-- One row for each 11-digit NDC. docs/drug-warehouse.md states the rules.
WITH listed AS (
  SELECT
    -- lpad truncates a part that is too long, so the shape is checked first. A code of any other shape stays NULL, and
    -- the dataset's expectation sends its row to quarantine.
    CASE WHEN package.ndc_package_code RLIKE '^[0-9A-Za-z]{4,5}-[0-9A-Za-z]{3,4}-[0-9A-Za-z]{1,2}$' THEN
      lpad(split_part(package.ndc_package_code, '-', 1), 5, '0')
      || lpad(split_part(package.ndc_package_code, '-', 2), 4, '0')
      || lpad(split_part(package.ndc_package_code, '-', 3), 2, '0')
    END AS ndc_11,
    package.ndc_package_code,
    product.proprietary_name,
    product.non_proprietary_name,
    product.labeler_name,
    product.substance_name,
    product.dosage_form_name AS dosage_form,
    product.marketing_category_name AS marketing_category,
    product.product_type_name AS product_type,
    product.application_number,
    product.dea_schedule,
    package.package_description,
    product.active_numerator_strength,
    product.active_ingredient_unit,
    -- A product id is the product's NDC, an underscore, and the id of its label's SPL document.
    nullif(split_part(product.product_id, '_', 2), '') AS spl_id,
    coalesce(package.start_marketing_date, product.start_marketing_date) AS marketing_start_date,
    coalesce(package.end_marketing_date, product.end_marketing_date) AS marketing_end_date
  FROM fda_products AS product
  -- The join uses the product id, because a product's NDC is not unique.
  INNER JOIN fda_packages AS package ON package.product_id = product.product_id
  WHERE coalesce(product.ndc_exclude_flag, 'N') = 'N'
),

-- Among a code's rows, the latest start date wins, and then the latest end date. The struct breaks any remaining tie
-- on the other columns, so the result does not depend on the order of the file.
directory AS (
  SELECT chosen.*
  FROM (
    SELECT struct(*) AS chosen, row_number() OVER (
      PARTITION BY coalesce(ndc_11, ndc_package_code)
      ORDER BY marketing_start_date DESC NULLS LAST, marketing_end_date DESC NULLS FIRST, struct(*) DESC
    ) AS place
    FROM listed
  )
  WHERE place = 1
),

nsde AS (
  SELECT chosen.*
  FROM (
    SELECT struct(*) AS chosen, row_number() OVER (
      PARTITION BY ndc_11
      ORDER BY marketing_start_date DESC NULLS LAST, marketing_end_date DESC NULLS FIRST, struct(*) DESC
    ) AS place
    FROM (
      SELECT
        ndc_11, item_code, proprietary_name, dosage_form, marketing_category, product_type, application_number,
        marketing_start_date, marketing_end_date, billing_unit
      FROM fda_nsde
      -- NSDE also lists devices and blood products, whose codes are not NDCs.
      WHERE ndc_11 RLIKE '^[0-9A-Za-z]{11}$'
    )
  )
  WHERE place = 1
)

SELECT
  coalesce(nsde.ndc_11, directory.ndc_11) AS ndc_11,
  coalesce(nsde.item_code, directory.ndc_package_code) AS ndc,
  coalesce(nsde.proprietary_name, directory.proprietary_name) AS proprietary_name,
  directory.non_proprietary_name,
  directory.labeler_name,
  directory.substance_name,
  coalesce(nsde.dosage_form, directory.dosage_form) AS dosage_form,
  coalesce(nsde.marketing_category, directory.marketing_category) AS marketing_category,
  coalesce(nsde.product_type, directory.product_type) AS product_type,
  coalesce(nsde.application_number, directory.application_number) AS application_number,
  directory.dea_schedule,
  directory.package_description,
  directory.active_numerator_strength,
  directory.active_ingredient_unit,
  directory.spl_id,
  coalesce(nsde.marketing_start_date, directory.marketing_start_date) AS marketing_start_date,
  coalesce(nsde.marketing_end_date, directory.marketing_end_date) AS marketing_end_date,
  nsde.billing_unit,
  nsde.ndc_11 IS NOT NULL AS nsde_flag
FROM directory
FULL OUTER JOIN nsde ON nsde.ndc_11 = directory.ndc_11

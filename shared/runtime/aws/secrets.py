"""Reads a job's secrets from Secrets Manager."""

from botocore.exceptions import BotoCoreError, ClientError

from medallion_lake.errors import LakeError, MissingSecret
from runtime.aws.clients import create_client

_STORE_ADVICE = "Store it in Secrets Manager as plain text."
_KMS_ADVICE = "Enable its KMS key, and make the key policy allow kms:Decrypt to the job's role or delegate to IAM."
_FIXES = {
    "AccessDeniedException": "Let the job's role read it: look for a denial in the secret's own policy, a "
    "permissions boundary, a service control policy or a VPC endpoint's policy.",
    "DecryptionFailure": _KMS_ADVICE,
    "InvalidRequestException": "If it is marked for deletion, restore it, or delete it without a recovery window.",
    "ResourceNotFoundException": _STORE_ADVICE,
}


def read_secret(name: str, variable: str) -> str:
    """Raises MissingSecret only if the secret is known not to exist, because a dataset may then run without it."""
    prefix = f'The secret "{name}" could not be read'
    try:
        value = str(create_client("secretsmanager").get_secret_value(SecretId=name).get("SecretString", ""))
    except BotoCoreError as error:
        raise LakeError(f"{prefix} ({error}). A job in a subnet needs a route to Secrets Manager.") from None
    except ClientError as error:
        code, message = error.response["Error"]["Code"], error.response["Error"].get("Message", "")
        # A secret that exists but has no value is also "not found", with a message that mentions its staging label.
        if code == "ResourceNotFoundException" and "staging label" not in message:
            raise MissingSecret(
                f'The secret "{name}" does not exist in this account and region. {_STORE_ADVICE}'
            ) from None
        fix = _KMS_ADVICE if "KMS" in message else _FIXES.get(code, "Try again.")
        raise LakeError(f"{prefix} ({code}: {message.rstrip('.')}). {fix}") from None
    if not value.strip():
        raise LakeError(f"{prefix} (it is blank, or not text). {_STORE_ADVICE}")
    return value

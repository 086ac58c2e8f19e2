"""The titles under which other systems export each known column."""

import re
from functools import cache, lru_cache

USER = "user uid account_id account member_id customer_id"
VENDORS_USER = "distinct_id local_id user_pseudo_id"
TIME = "timestamp ts datetime event_time created_at occurred_at time_utc unix_time | date"
VENDORS_TIME = "event_timestamp event_date creation_date at"
STEP = "step transaction_dt"
"""Times that count from an origin, which fit only once the settings give it."""
SESSION = "session sid"
FRAUD_IF_TRUE = (
    "is_fraud fraud fraudulent is_fraudulent fraud_flag fraud_label is_fraudster fraudster "
    "fraud_bool is_fake fake is_bot is_spam is_spammer is_scammer is_sybil is_banned banned "
    "is_intruder intruder is_takeover is_compromised compromised"
)
CHARGED_BACK = (
    "chargeback is_chargeback has_chargeback chargeback_flag charged_back is_charged_back cbk "
    "has_cbk cb_flag is_laundering laundering is_sar tx_fraud fraud_ind fraud_indicator "
    "fraud_reported"
)
"""These flag a payment, and say nothing of an account."""
PAYMENT = (
    "transaction_id transfer_id txn_id tx_id trans_id trans_num transaction_number "
    "transaction_reference transaction_ref | payment_id charge_id psp_reference | "
    "transaction_hash tx_hash txn_hash"
)
FRAUD_IF_FALSE = "is_legit legit is_legitimate is_normal is_genuine not_fraud is_owner"
LABEL = f"{FRAUD_IF_TRUE} {FRAUD_IF_FALSE} | class verdict y target"
BANNED_AT = (
    "labeled_at labelled_at label_time label_date fraud_at fraud_date | banned_at ban_date "
    "banned_on blocked_at suspended_at"
)
AMOUNT = "amt transaction_amount transaction_amt payment_amount txn_amount tx_amount amount_paid"
CURRENCY = "currency_code ccy payment_currency"
MINOR = {"cents", "pence", "paise", "minor", "subunits"}
SENDING = {"source", "src", "from", "sender", "payer", "debtor", "orig", "originator"}
"""In a title, these say that the money came from there. `account` says no such thing."""
SYNONYMS = {
    # Words after a bar count only where there is none of those before it.
    "users": {
        "user_id": f"{USER} | id | {VENDORS_USER}",
        "created_at": "created creation_date date_created created_on signup_date signup_time "
        "signup_at signed_up_at registered_at registration_date joined_at date_joined | timestamp "
        "| creation_time created_timestamp user_create_date",
        "email": "email_address",
        "username": "screen_name handle",
        "ip": "ip_address signup_ip",
    },
    "contacts": {
        "source": "src from sender source_id src_id from_id sender_id from_user from_user_id "
        "follower follower_id requester_id node_1 id_1 | user_id | account_id source_account_id",
        "target": "dst dest destination to receiver recipient target_id dst_id to_id receiver_id "
        "recipient_id to_user to_user_id followee followee_id friend_id node_2 id_2 | contact_id "
        "| target_account_id target_user_id followed_id following_id",
        "time": f"added_at {TIME} | since {VENDORS_TIME}",
        "action": "event event_type type",
    },
    "activity": {
        "user_id": f"{USER} | {VENDORS_USER}",
        "time": f"{TIME} | {VENDORS_TIME} | {STEP}",
        "activity": "activity_type activity_name event event_type event_name | action type",
        "amount": AMOUNT,
        "currency": CURRENCY,
    },
    "transfers": {
        "source": "src from sender payer source_id src_id from_id sender_id payer_id from_user "
        "from_user_id from_account from_account_id sender_account sender_account_id source_account "
        "source_account_id from_address originator name_orig orig_acct debtor | user_id "
        f"customer_id customer client_id cardholder_id | {USER} | account_number account_no "
        "| cc_num card_number card_no card_id card",
        "target": "dst dest destination to receiver recipient payee beneficiary target_id dst_id "
        "to_id receiver_id recipient_id payee_id beneficiary_id to_user to_user_id to_account "
        "to_account_id receiver_account receiver_account_id target_account target_account_id "
        "destination_account to_address name_dest bene_acct creditor | counterparty "
        "counterparty_id counterparty_account counterparty_account_id counterparty_iban",
        "merchant": "merchant_id | merchant_name | terminal_id store_id shop_id shop store vendor",
        "time": "transaction_time transaction_datetime transaction_timestamp txn_time tx_time "
        "tx_datetime trans_date_trans_time block_timestamp | timestamp | "
        f"created {TIME} transaction_date payment_date | paid_at sent_at {VENDORS_TIME} | {STEP}",
        "amount": f"{AMOUNT} | value total sum total_amount | gross gross_amount",
        "currency": f"{CURRENCY} | amount_currency transaction_currency currency_iso_code "
        "token_symbol asset",
        "amount_minor": "amount_cents amount_in_cents amount_pence amount_minor_units "
        "amount_subunits",
        "direction": "debit_credit credit_debit dr_cr cr_dr debit_credit_indicator "
        "credit_debit_indicator cdt_dbt_ind",
        "refunded_amount": "amount_refunded",
        "refunded_at": "refunded_date refund_date date_refunded",
        "timezone": "tz timezone_name utc_offset tz_offset",
        "kind": "transaction_type payment_type transfer_type tx_type txn_type | type",
        "status": "transaction_status payment_status transfer_status txn_status tx_status "
        "financial_status | state transaction_state payment_state result outcome | is_error "
        "success is_success successful is_successful is_failed failed is_declined declined "
        "approved is_approved receipt_status txreceipt_status",
        "event_id": f"{PAYMENT} | id hash",
        "label": f"{FRAUD_IF_TRUE} {FRAUD_IF_FALSE} | {CHARGED_BACK} | class",
        "labeled_at": "labelled_at label_time label_date fraud_at fraud_date chargeback_at "
        "chargeback_date charged_back_at",
    },
    "links": {
        "user_id": USER,
        "kind": "entity_type entity_kind link_type | type",
        "value": "entity entity_id entity_value link_value identifier",
        "time": f"used_at seen_at first_seen added_at {TIME}",
    },
    "labels": {
        "user_id": f"{USER} | id | {VENDORS_USER}",
        "label": LABEL,
        "labeled_at": "labelled_at label_time label_date | timestamp time date",
    },
    "transfer_labels": {
        "event_id": f"{PAYMENT} | charge payment transaction | id",
        "label": f"{CHARGED_BACK} {LABEL}",
        "fraud_type": "reason dispute_reason chargeback_reason | reason_code",
        "labeled_at": "labelled_at label_time label_date reported_at reported_time report_date "
        "chargeback_at chargeback_date disputed_at dispute_date dispute_created "
        "dispute_created_at | created created_at timestamp time date",
    },
    "actions": {
        "session_id": SESSION,
        "user_id": f"{USER} | {VENDORS_USER}",
        "time": f"{TIME} | {VENDORS_TIME}",
        "action": "action_type event event_type event_name command | activity type",
        "target": "target_id target_user target_user_id",
    },
    "session_labels": {"session_id": f"{SESSION} | id", "label": LABEL},
}
UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$|[\s_](utc|gmt|usd|eur|gbp)\s*$", re.IGNORECASE)
TOO_GENERAL = {"id", "type", "value", "kind", "source", "target", "from", "to", "date", "at"}
"""As the last part of a nested title such as `device.id`, these say nothing."""


@lru_cache(4096)
def bare(title: str) -> str:
    return re.sub(r"[\s_-]", "", title).lower()


def loose(title: str) -> str:
    return re.sub(r"[\W_]", "", title).lower()


def core(title: str) -> str:
    """Loosely, without a unit or a parent: `Created (UTC)` and `data.created` are `created`."""
    parent, _, last = UNIT.sub("", title).rpartition(".")
    return "" if parent and loose(last) in TOO_GENERAL else loose(last)


def title_words(title: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", title).lower())


@cache
def words(spaced: str) -> frozenset[str]:
    return frozenset(map(loose, spaced.split())) - {""}


def ranks(spaced: str) -> list[frozenset[str]]:
    """From the surest titles down."""
    return list(map(words, spaced.split("|")))

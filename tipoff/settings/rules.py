"""`[rules.NAME]`, and how much the model may send to review or block."""

from typing import Annotated, Literal, Self

import polars as pl
from pydantic import BaseModel, Field, field_validator, model_validator

from tipoff.settings.features import require_one_row
from tipoff.settings.fields import Names, Share

Action = Literal["allow", "review", "block"]
RuleName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$")]
ALLOW_LIST, BLOCK_LIST = "allow-list", "block-list"
FRAUD_ACCOUNT, FRAUD_ENTITY = "fraud-account", "fraud-entity"
PAID_BY_FRAUD = "paid-by-fraud"
"""The rule on accounts whose hits the scoring itself finds. It is named as a saved query is."""


class Rule(BaseModel, frozen=True, extra="forbid"):
    on: Literal["transfer", "account"] = "transfer"
    when: Annotated[str, Field(min_length=1)] | None = None
    query: str | None = None
    """A saved Cypher query, whose hits are accounts."""
    action: Action = "review"
    shadow: bool = False

    @property
    def condition(self) -> pl.Expr:
        return pl.sql_expr(str(self.when))

    @field_validator("when")
    @classmethod
    def _of_one_row(cls, when: str | None) -> str | None:
        require_one_row(when)
        return when

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.when is None) == (self.query is None):
            raise ValueError("give either a condition as when, or a saved query's name as query")
        if self.query and self.on != "account":
            raise ValueError('a saved query finds accounts. Add on = "account"')
        if self.on == "account" and self.action != "review":
            raise ValueError(
                f"a rule on accounts opens cases. To {self.action} payments, "
                'write a rule with on = "transfer", or use a list'
            )
        return self


DEFAULT_RULES = {
    FRAUD_ACCOUNT: Rule(when="payer_is_fraud = 1", action="block"),
    FRAUD_ENTITY: Rule(when="shared_with_fraud = 1", action="review"),
}


class DecisionSettings(BaseModel):
    review_share: Annotated[float, Field(ge=0, lt=1)] = 0.01
    block_risk: Share | None = None
    rules: dict[RuleName, Rule] = {}
    disabled_rules: Names = ()
    fraud_money_share: Annotated[float, Field(gt=0, le=1)] = 0.5

    def rules_on(self, subject: str) -> dict[str, Rule]:
        """Those that are not turned off. One of the user's own replaces a default of its name."""
        return {
            name: rule
            for name, rule in (DEFAULT_RULES | self.rules).items()
            if rule.on == subject and name not in self.disabled_rules
        }

    @field_validator("rules")
    @classmethod
    def _have_free_names(cls, rules: dict[str, Rule]) -> dict[str, Rule]:
        if taken := rules.keys() & {ALLOW_LIST, BLOCK_LIST, "model", "audit"}:
            raise ValueError(f'"{min(taken)}" has a meaning of its own. Rename that rule')
        return rules

#include "graph/showing/terms.h"

#include <cmath>

#include "base/limits.h"
#include "calls/checker.h"

namespace kith {
namespace {

void CheckListedTypes(Checker& check, const FieldNames& types, std::string_view what) {
  check.AtMost(types.size(), kMaxListedTypes, what);
  for (const std::string& type : types) check.EdgeType(type);
}

void CheckConditions(Checker& check, const Conditions& conditions) {
  check.AtMost(conditions.size(), kMaxConditions, "conditions");
  for (const v1::Condition& condition : conditions) {
    check.FieldName(condition.field());
    check.AtMost(condition.values_size(), kMaxConditionValues, "values in a condition");
    for (const std::string& value : condition.values())
      check.AtMost(value.size(), kMaxConditionValueBytes, "bytes in a condition's value");
    if (condition.absent() && !condition.values().empty()) {
      check.Note(InvalidArgument("field {} cannot both be absent and have a value",
                                 Quote(condition.field())));
    }
  }
}

void CheckRanking(Checker& check, const v1::Ranking& ranking) {
  const auto check_weight = [&](double weight) {
    if (!std::isfinite(weight)) check.Note(InvalidArgument("a ranking's weights must be finite"));
  };
  check.AtMost(ranking.candidates(), kMaxRankedRows, "candidates in a ranking");
  check.AtMost(ranking.count_weights_size(), kMaxListedTypes, "counts in a ranking");
  check.AtMost(ranking.field_weights_size(), kMaxListedTypes, "fields in a ranking");
  check_weight(ranking.base());
  for (const auto& [type, weight] : ranking.count_weights()) {
    check.EdgeType(type);
    check_weight(weight);
  }
  for (const auto& [field, weight] : ranking.field_weights()) {
    check.FieldName(field);
    check_weight(weight);
  }
}

}  // namespace

void CheckTerms(Checker& check, const ReadTerms& terms, std::string_view user) {
  const v1::Expand& expand = *terms.expand;
  if (!terms.viewer.empty()) check.Note(WithContext(ValidateUserId(terms.viewer), "the viewer"));
  if (!user.empty() && terms.viewer != user) {
    check.Note(InvalidArgument("the viewer of this read is its user, {}, and cannot be {}",
                               Quote(user), Quote(terms.viewer)));
  }
  if (terms.viewer.empty() && !(terms.hide_edges->empty() && expand.viewer_edges().empty() &&
                                expand.author_edges().empty())) {
    check.Note(
        InvalidArgument("hiding by edges, and asking for the viewer's edges, need a viewer"));
  }
  check.FieldNames(*terms.fields);
  CheckListedTypes(check, *terms.hide_edges, "types of edge to hide by");
  check.AtMost(expand.counts_size(), kMaxListedTypes, "counts");
  for (const std::string& type : expand.counts()) check.ListType(type);
  CheckListedTypes(check, expand.viewer_edges(), "types of the viewer's edges");
  CheckListedTypes(check, expand.author_edges(), "types of edge to the author");
  check.FieldNames(expand.author().fields());
  CheckConditions(check, *terms.where);
  check.AtMost(terms.repost_types->size(), kMaxFeedTypes, "types of repost");
  for (const std::string& type : *terms.repost_types) check.ObjectType(type);
  CheckRanking(check, *terms.ranking);
}

}  // namespace kith

#include "tools/kith/viewer_arguments.h"

#include <algorithm>

#include <absl/strings/numbers.h>

#include "base/ids.h"
#include "tools/kith/data_arguments.h"

namespace kith::command {
namespace {

Status SetWeights(const Arguments& arguments, const std::string& option,
                  google::protobuf::Map<std::string, double>& weights) {
  for (const std::string& pair : arguments.Names(option)) {
    const size_t equals = pair.rfind('=');
    double& weight = weights[pair.substr(0, equals)] = 1;
    if (equals != pair.npos && !absl::SimpleAtod(pair.substr(equals + 1), &weight))
      return UsageError("{} takes NAME or NAME=WEIGHT, not {}", option, Quote(pair));
  }
  return OkStatus();
}

}  // namespace

Parameters ViewerParameters() {
  return {{"--viewer USER", Kind::kUser, "Show only what this user may see"},
          {"--visitor", Kind::kFlag, "Show only what everybody may see"},
          {"--hide TYPES", Kind::kText, "Leave out those whom the viewer has such an edge to",
           Arity::kAny}};
}

Parameters ConditionParameters() {
  return {
      {"--where FIELD=VALUE", Kind::kBytes,
       "Only rows with this value, or any given for the field; FIELD alone: with any", Arity::kAny},
      {"--without FIELD", Kind::kText, "Only rows that lack this field", Arity::kAny}};
}

Parameters ExpandParameters() {
  return {
      {"--with-author", Kind::kFlag, "Add the owner's profile"},
      {"--author-fields A,B", Kind::kText, "Add only these fields of it", Arity::kAny},
      {"--counts TYPES", Kind::kText, "Add the lengths of these lists", Arity::kAny},
      {"--viewer-edges TYPES", Kind::kText, "Add which of these the viewer has to the object",
       Arity::kAny},
      {"--author-edges TYPES", Kind::kText, "Add which of these it has to the owner", Arity::kAny},
      {"--with-ref", Kind::kFlag, "Add the object that it refers to"}};
}

Parameters RankingParameters() {
  return {{"--rank-counts TYPE=WEIGHT", Kind::kText, "Rank by these counts", Arity::kAny},
          {"--rank-fields FIELD=WEIGHT", Kind::kText, "Rank by these numeric fields", Arity::kAny},
          {"--rank-base N", Kind::kReal, "Add this to every score (0)"},
          {"--half-life SECONDS", Kind::kSeconds, "Halve a score for each such span of age"},
          {"--candidates N", Kind::kCount, "Rank this many of the newest (100)"}};
}

bool HasAny(const Arguments& arguments, const Parameters& parameters) {
  return std::ranges::any_of(parameters,
                             [&](const Parameter& one) { return arguments.Has(one.name()); });
}

bool WantsViewer(const Arguments& arguments) {
  return HasAny(arguments, ViewerParameters()) || arguments.Has("--viewer-edges") ||
         arguments.Has("--author-edges");
}

Status SetViewer(const Arguments& arguments, const std::string& own_user, v1::Viewer& viewer) {
  const bool is_visitor = arguments.Has("--visitor");
  if (is_visitor && arguments.Has("--viewer"))
    return UsageError("--visitor and --viewer exclude each other");
  viewer.set_user(is_visitor ? "" : arguments.Text("--viewer", own_user));
  Append(arguments.Names("--hide"), viewer.mutable_hide_edges());
  for (const char* option : {"--hide", "--viewer-edges", "--author-edges"}) {
    if (arguments.Has(option) && viewer.user().empty())
      return UsageError("{} needs --viewer", option);
  }
  return OkStatus();
}

Status SetConditions(const Arguments& arguments,
                     google::protobuf::RepeatedPtrField<v1::Condition>& conditions) {
  for (const std::string& pair : arguments.All("--where")) {
    const size_t equals = pair.find('=');
    const std::string name = pair.substr(0, equals);
    if (name.empty() || !IsUtf8(name))
      return UsageError("--where takes FIELD=VALUE or FIELD, not {}", Quote(pair));
    const auto same = std::find_if(conditions.begin(), conditions.end(),
                                   [&](const v1::Condition& one) { return one.field() == name; });
    v1::Condition& condition = same != conditions.end() ? *same : *conditions.Add();
    condition.set_field(name);
    if (equals != pair.npos) condition.add_values(pair.substr(equals + 1));
  }
  for (const std::string& name : arguments.All("--without")) {
    v1::Condition& condition = *conditions.Add();
    condition.set_field(name);
    condition.set_absent(true);
  }
  return OkStatus();
}

void SetExpand(const Arguments& arguments, v1::Expand& expand) {
  if (arguments.Has("--with-author") || arguments.Has("--author-fields"))
    Append(arguments.Names("--author-fields"), expand.mutable_author()->mutable_fields());
  Append(arguments.Names("--counts"), expand.mutable_counts());
  Append(arguments.Names("--viewer-edges"), expand.mutable_viewer_edges());
  Append(arguments.Names("--author-edges"), expand.mutable_author_edges());
  expand.set_ref(arguments.Has("--with-ref"));
}

Status SetRanking(const Arguments& arguments, v1::Ranking& ranking) {
  if (arguments.Count("--candidates", 1) == 0) return UsageError("--candidates must be at least 1");
  ranking.set_candidates(arguments.Count("--candidates"));
  ranking.set_base(arguments.Real("--rank-base"));
  ranking.set_half_life_ms(arguments.Integer("--half-life"));
  KITH_RETURN_IF_ERROR(SetWeights(arguments, "--rank-counts", *ranking.mutable_count_weights()));
  return SetWeights(arguments, "--rank-fields", *ranking.mutable_field_weights());
}

}  // namespace kith::command

#include "graph/labels/labelling.h"

#include <absl/algorithm/container.h>
#include "base/check.h"
#include "calls/checker.h"
#include "calls/handlers.h"
#include "calls/labels.h"
#include "graph/associations/halves.h"
#include "graph/associations/pair_editor.h"
#include "graph/labels/reservations.h"
#include "graph/showing/encoded_rows.h"

namespace kith {
namespace {

size_t MostOf(TypeNumber type) { return type == kNameType ? kMaxObjectNames : kMaxObjectTags; }

std::vector<std::string> LabelsOf(const Transaction& transaction, uint64_t item, TypeNumber type) {
  const std::string list = keys::AssociationList(item, type);
  std::vector<std::string> labels;
  for (const auto& [key, fields] :
       transaction.First(keys::After(list), keys::PrefixEnd(list), SIZE_MAX)) {
    labels.emplace_back(FieldOf(fields, kLabelField).value_or(""));
  }
  std::ranges::sort(labels);
  return labels;
}

Status AddLabel(const Mutation& write, const v1::Object& object, TypeNumber type,
                const std::string& label) {
  Transaction& transaction = write.transaction;
  const v1::Association tie =
      LabelAssociation(type, object.id(), label, object.time(), object.expires());
  const auto* bucket = FindFarEnd(write.far_ends, tie.id2().user(), kProfileItem);
  PairEditor pair(transaction, tie.id1(), tie.id2(), bucket);
  const AssociationType& own_type = transaction.schema().association_type(type);
  // One that is there is sent again, so that the reply waits until the bucket has it.
  if (type == kNameType && !pair.Find(own_type))
    KITH_RETURN_IF_ERROR(write.claims.Take(label, transaction.names_given_up()));
  const int64_t time = type == kNameType ? transaction.now_millis() : tie.time();
  KITH_RETURN_IF_ERROR(
      pair.Add(own_type, {time, EncodeFields(tie.fields(), tie.expires())}, /*if_missing=*/true));
  KITH_RETURN_IF_ERROR(pair.Finish(/*is_final=*/true));
  if (transaction.Count(keys::AssociationList(object.id().item(), type)) <= MostOf(type))
    return OkStatus();
  return Because(v1::Error::OVER_LIMIT,
                 InvalidArgument("object {} would have over {} {}",
                                 Quote(FormatObjectId(object.id().user(), object.id().item())),
                                 MostOf(type), type == kNameType ? "names" : "tags"));
}

void RemoveLabel(Transaction& transaction, uint64_t item, TypeNumber type,
                 const std::string& label) {
  const v1::ObjectId place = PlaceOfLabel(label);
  const keys::Half half{item, type, place.user(), place.item()};
  // The removal of one that is gone is sent too, so that the reply waits for any earlier removal.
  if (type == kNameType && transaction.FindLink(half)) transaction.NoteNameGivenUp(label);
  KITH_CHECK(RemoveWithTwin(transaction, half).ok());
}

}  // namespace

Status AddLabels(const Mutation& write, const v1::Object& object, const Labels& names,
                 const Labels& tags) {
  for (const std::string& name : names)
    KITH_RETURN_IF_ERROR(AddLabel(write, object, kNameType, name));
  for (const std::string& tag : tags) KITH_RETURN_IF_ERROR(AddLabel(write, object, kTagType, tag));
  return OkStatus();
}

void RemoveAllLabels(Transaction& transaction, uint64_t item) {
  for (const TypeNumber type : {kNameType, kTagType}) {
    for (const std::string& label : LabelsOf(transaction, item, type))
      RemoveLabel(transaction, item, type, label);
  }
}

void Check(Checker& check, const v1::LabelObjectRequest& call) {
  check.Names(call.add_names());
  check.Names(call.remove_names());
  check.Tags(call.add_tags());
  check.Tags(call.remove_tags());
}

StatusOr<v1::LabelObjectResponse> Serve(const Mutation& write, const v1::LabelObjectRequest& call) {
  Transaction& transaction = write.transaction;
  const uint64_t item = call.id().item();
  KITH_ASSIGN_OR_RETURN(const v1::Object object, transaction.GetObject(item));
  // A label that is in both lists stays, and is never free in between.
  for (const std::string& name : call.remove_names()) {
    if (!absl::c_linear_search(call.add_names(), name))
      RemoveLabel(transaction, item, kNameType, name);
  }
  for (const std::string& tag : call.remove_tags()) {
    if (!absl::c_linear_search(call.add_tags(), tag)) RemoveLabel(transaction, item, kTagType, tag);
  }
  KITH_RETURN_IF_ERROR(AddLabels(write, object, call.add_names(), call.add_tags()));
  v1::LabelObjectResponse response;
  for (std::string& name : LabelsOf(transaction, item, kNameType))
    response.add_names(std::move(name));
  for (std::string& tag : LabelsOf(transaction, item, kTagType)) response.add_tags(std::move(tag));
  return response;
}

}  // namespace kith

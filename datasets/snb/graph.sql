-- LDBC SNB Interactive v1, over its CSV files as relgo-cli reads them: headers are in lower case, and the second of two
-- equal headers ends in _2. Each friendship is stored once, so match `knows` in either direction.
CREATE PROPERTY GRAPH snb
  VERTEX TABLES (
    person_0_0 AS person KEY (id),
    forum_0_0 AS forum KEY (id),
    post_0_0 AS post KEY (id) LABEL post LABEL message PROPERTIES (id, creationdate, content, length),
    comment_0_0 AS comment KEY (id) LABEL comment LABEL message PROPERTIES (id, creationdate, content, length),
    place_0_0 AS place KEY (id),
    organisation_0_0 AS organisation KEY (id),
    tag_0_0 AS tag KEY (id),
    tagclass_0_0 AS tagclass KEY (id)
  )
  EDGE TABLES (
    comment_hascreator_person_0_0 AS comment_hascreator_person
      SOURCE KEY ("comment.id") REFERENCES comment DESTINATION KEY ("person.id") REFERENCES person
      LABEL has_creator NO PROPERTIES,
    comment_hastag_tag_0_0 AS comment_hastag_tag
      SOURCE KEY ("comment.id") REFERENCES comment DESTINATION KEY ("tag.id") REFERENCES tag
      LABEL has_tag NO PROPERTIES,
    comment_islocatedin_place_0_0 AS comment_islocatedin_place
      SOURCE KEY ("comment.id") REFERENCES comment DESTINATION KEY ("place.id") REFERENCES place
      LABEL located_in NO PROPERTIES,
    comment_replyof_comment_0_0 AS comment_replyof_comment
      SOURCE KEY ("comment.id") REFERENCES comment DESTINATION KEY ("comment.id_2") REFERENCES comment
      LABEL reply_of NO PROPERTIES,
    comment_replyof_post_0_0 AS comment_replyof_post
      SOURCE KEY ("comment.id") REFERENCES comment DESTINATION KEY ("post.id") REFERENCES post
      LABEL reply_of NO PROPERTIES,
    forum_containerof_post_0_0 AS forum_containerof_post
      SOURCE KEY ("forum.id") REFERENCES forum DESTINATION KEY ("post.id") REFERENCES post
      LABEL container_of NO PROPERTIES,
    forum_hasmember_person_0_0 AS forum_hasmember_person
      SOURCE KEY ("forum.id") REFERENCES forum DESTINATION KEY ("person.id") REFERENCES person
      LABEL has_member PROPERTIES (joindate),
    forum_hasmoderator_person_0_0 AS forum_hasmoderator_person
      SOURCE KEY ("forum.id") REFERENCES forum DESTINATION KEY ("person.id") REFERENCES person
      LABEL has_moderator NO PROPERTIES,
    forum_hastag_tag_0_0 AS forum_hastag_tag
      SOURCE KEY ("forum.id") REFERENCES forum DESTINATION KEY ("tag.id") REFERENCES tag
      LABEL has_tag NO PROPERTIES,
    person_hasinterest_tag_0_0 AS person_hasinterest_tag
      SOURCE KEY ("person.id") REFERENCES person DESTINATION KEY ("tag.id") REFERENCES tag
      LABEL has_interest NO PROPERTIES,
    person_islocatedin_place_0_0 AS person_islocatedin_place
      SOURCE KEY ("person.id") REFERENCES person DESTINATION KEY ("place.id") REFERENCES place
      LABEL located_in NO PROPERTIES,
    person_knows_person_0_0 AS person_knows_person
      SOURCE KEY ("person.id") REFERENCES person DESTINATION KEY ("person.id_2") REFERENCES person
      LABEL knows PROPERTIES (creationdate),
    person_likes_comment_0_0 AS person_likes_comment
      SOURCE KEY ("person.id") REFERENCES person DESTINATION KEY ("comment.id") REFERENCES comment
      LABEL likes PROPERTIES (creationdate),
    person_likes_post_0_0 AS person_likes_post
      SOURCE KEY ("person.id") REFERENCES person DESTINATION KEY ("post.id") REFERENCES post
      LABEL likes PROPERTIES (creationdate),
    person_studyat_organisation_0_0 AS person_studyat_organisation
      SOURCE KEY ("person.id") REFERENCES person DESTINATION KEY ("organisation.id") REFERENCES organisation
      LABEL study_at PROPERTIES (classyear),
    person_workat_organisation_0_0 AS person_workat_organisation
      SOURCE KEY ("person.id") REFERENCES person DESTINATION KEY ("organisation.id") REFERENCES organisation
      LABEL work_at PROPERTIES (workfrom),
    post_hascreator_person_0_0 AS post_hascreator_person
      SOURCE KEY ("post.id") REFERENCES post DESTINATION KEY ("person.id") REFERENCES person
      LABEL has_creator NO PROPERTIES,
    post_hastag_tag_0_0 AS post_hastag_tag
      SOURCE KEY ("post.id") REFERENCES post DESTINATION KEY ("tag.id") REFERENCES tag
      LABEL has_tag NO PROPERTIES,
    post_islocatedin_place_0_0 AS post_islocatedin_place
      SOURCE KEY ("post.id") REFERENCES post DESTINATION KEY ("place.id") REFERENCES place
      LABEL located_in NO PROPERTIES,
    organisation_islocatedin_place_0_0 AS organisation_islocatedin_place
      SOURCE KEY ("organisation.id") REFERENCES organisation DESTINATION KEY ("place.id") REFERENCES place
      LABEL located_in NO PROPERTIES,
    place_ispartof_place_0_0 AS place_ispartof_place
      SOURCE KEY ("place.id") REFERENCES place DESTINATION KEY ("place.id_2") REFERENCES place
      LABEL part_of NO PROPERTIES,
    tag_hastype_tagclass_0_0 AS tag_hastype_tagclass
      SOURCE KEY ("tag.id") REFERENCES tag DESTINATION KEY ("tagclass.id") REFERENCES tagclass
      LABEL has_type NO PROPERTIES,
    tagclass_issubclassof_tagclass_0_0 AS tagclass_issubclassof_tagclass
      SOURCE KEY ("tagclass.id") REFERENCES tagclass DESTINATION KEY ("tagclass.id_2") REFERENCES tagclass
      LABEL subclass_of NO PROPERTIES
  );

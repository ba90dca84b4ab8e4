#!lua flags=allow-oom
-- One step of deleting a discharged bed, or an erased stay, from its shard's feed.
return delete_entries(KEYS[1] .. ':feed', take(), take(), take(), take())

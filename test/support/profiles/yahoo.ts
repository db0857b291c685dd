import { advertising } from './advertised.js';
import { objectIds } from './message-ids.js';

export const yahoo = () =>
  advertising(
    'ID MOVE UIDPLUS IDLE ENABLE NAMESPACE UNSELECT CHILDREN LIST-EXTENDED LIST-STATUS SPECIAL-USE OBJECTID',
    { layers: [objectIds()] },
  );

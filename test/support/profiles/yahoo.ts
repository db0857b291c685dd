import { advertising } from './advertised.js';

export const yahoo = () =>
  advertising('ID MOVE UIDPLUS IDLE ENABLE NAMESPACE UNSELECT CHILDREN LIST-EXTENDED LIST-STATUS SPECIAL-USE');
